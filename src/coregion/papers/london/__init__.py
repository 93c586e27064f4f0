"""Shaddick & Wakefield (2002): four pollutants, daily, at sites in London."""
