"""Checking a plan on a table of scenarios."""
