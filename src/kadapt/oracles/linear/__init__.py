"""Linear models whose policies fix every second-stage variable.

`oracle.py` puts the parts together, each of which has a file of its name. A solve goes through
`dispatch.py` to a `GroupSolver` on some thread, and `strategy.py` says which methods that tries.
The folder `adaptive/` builds on this one.
"""
