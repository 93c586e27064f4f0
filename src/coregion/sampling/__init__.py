"""Chains, priors and generic moves. Nothing here knows a model."""
