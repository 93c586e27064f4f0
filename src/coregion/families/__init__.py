"""How a value depends on its linear predictor eta. Adding a family is a class here, and a line in `FAMILIES`."""

from coregion.families.base import Family
from coregion.families.counts import Binomial, Poisson
from coregion.families.measured import Normal, Student

FAMILIES: dict[str, Family] = {each.name: each for each in (Normal(), Student(), Poisson(), Binomial())}
