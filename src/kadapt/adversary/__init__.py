"""The worst case of a plan, on sets that are not a list of scenarios."""
