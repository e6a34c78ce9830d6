"""Policies that fix every second-stage variable of a linear model."""
