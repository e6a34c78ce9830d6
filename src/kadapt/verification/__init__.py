"""Rechecking a result with no code of the search. This layer cannot import `search` or `methods`.

`verify.py` is the entry, and `check.py` has its steps. `objectives.py` has the arithmetic of each
objective. `tables/` and `sets/` recompute a plan's figures on the two forms of uncertainty.
"""
