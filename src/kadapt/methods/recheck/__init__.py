"""A plan's worst case over a set, computed anew for `verify` with no code of the search."""
