"""Worst cases on a set when continuous variables adapt to each point."""
