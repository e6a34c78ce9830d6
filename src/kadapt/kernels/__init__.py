"""Compiled loops on arrays. `compiling` says how they are declared."""
