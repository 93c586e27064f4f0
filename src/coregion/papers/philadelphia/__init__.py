"""Kibria, Sun, Zidek & Le (2002): PM2.5 and PM10 over Philadelphia."""
