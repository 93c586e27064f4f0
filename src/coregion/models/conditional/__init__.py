"""The conditional linear model of coregionalization of Schmidt & Gelfand (2003)."""
