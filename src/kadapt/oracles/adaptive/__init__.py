"""Policies that fix the planned variables only, and leave the adaptive ones to each scenario."""
