"""Maps and diagnostic plots in one style."""
