"""Fuentes & Reich (2013): a simulation study, and ammonium and nitrate over the United States."""
