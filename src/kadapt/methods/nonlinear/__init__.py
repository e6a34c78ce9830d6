"""Nonlinear objectives and information discovery: covers over candidates, per first stage."""
