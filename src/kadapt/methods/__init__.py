"""The questions that users ask, each a short loop around the engine."""
