"""Checking a plan on an uncertainty set: finding its worst case, and what is said of that."""
