"""The engine: policies that serve scenarios.

A policy *serves* a scenario if it is feasible there and its cost meets the target. Every method
asks one question, in `engine.Engine.search`: can k policies serve all scenarios?
"""
