"""Shaddick & Wakefield's hierarchical dynamic linear model."""
