"""Schmidt & Gelfand (2003): CO, NO and NO2 over California."""
