"""Fuentes & Reich (2013): stick-breaking mixtures over space, and the kernel convolution beside them."""
