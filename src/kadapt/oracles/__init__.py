"""The oracles: what the searches know of a problem. Each type of problem has a folder."""
