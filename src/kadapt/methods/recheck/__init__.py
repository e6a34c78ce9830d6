"""What `verify` computes anew, with no code of the search."""
