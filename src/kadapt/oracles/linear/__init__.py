"""Linear models whose policies fix every second-stage variable.

`model_oracle.py` and `oracle.py` put the parts together. Each has a file of its name, except
`weighted`, which is in `batches.py`. A solve goes through `dispatch.py` to a `GroupSolver` on some
thread, and `strategy.py` says which methods that tries. The folder `adaptive/` builds on this one.
"""
