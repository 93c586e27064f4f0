"""How a value depends on its linear predictor eta. A new family is a class, listed in `FAMILIES`."""

from coregion.families.base import Family
from coregion.families.counts import Binomial, Poisson
from coregion.families.measured import Normal, Student

FAMILIES: dict[str, Family] = {each.name: each for each in (Normal(), Student(), Poisson(), Binomial())}
