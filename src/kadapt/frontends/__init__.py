"""Models from CVXPY and Pyomo, with the way back to their variables."""
