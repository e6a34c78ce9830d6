"""The algorithms that find plans and refute goals. `portfolio` says which run, and how much."""
