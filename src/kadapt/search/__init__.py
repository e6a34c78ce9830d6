"""The algorithms that find plans and prove bounds. `portfolio` lists them all."""
