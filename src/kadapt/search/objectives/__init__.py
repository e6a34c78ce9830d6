"""The mean, regrets and outliers on tables, and what a plan on a table is finished with."""
