"""Observations, and the readers, downloads and projections that make them."""
