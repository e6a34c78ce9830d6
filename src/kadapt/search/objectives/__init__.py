"""The searches for the mean, for regrets and for outliers, all of which are on tables."""
