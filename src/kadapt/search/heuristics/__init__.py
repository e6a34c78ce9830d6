"""The searches that find plans and policies for the worst case."""
