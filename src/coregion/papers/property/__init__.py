"""Gelfand, Schmidt, Banerjee & Sirmans (2004): income and price of apartment buildings in three markets."""
