"""The searches that can prove a bound on the worst case, or on the number of policies."""
