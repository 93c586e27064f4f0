"""Which prior applies to which parameter: the user's where given, else the model's default."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from coregion.messages import InputError, listing, suggestion
from coregion.sampling.priors import Prior, parse_prior, rounded


@dataclass(frozen=True)
class Kind:
    """The priors that a sampler can take for a parameter."""

    families: tuple[str, ...]
    lowest: float = -float("inf")
    by_outcome: bool = True
    """Whether a key's first label names an outcome, which can be checked before there are data."""


NORMAL = Kind(("normal",))
POSITIVE = Kind(("lognormal", "gamma", "inverse_gamma", "uniform"), lowest=0)
COVARIANCE = Kind(("inverse_wishart",))

_KEY = re.compile(r"\s*(\w+)\s*(?:\[(.+)\])?\s*", re.DOTALL)


def parameter_name(name: str, *labels: str) -> str:
    """As the summary prints it: 'beta[NO,intercept]'."""
    return f"{name}[{','.join(labels)}]" if labels else name


class PriorBook:
    """Keys are `phi`, `phi[NO]`, `beta[NO,intercept]` or `beta[*,intercept]`; the most specific applies."""

    def __init__(self, given: Mapping[str, str], kinds: Mapping[str, Kind]) -> None:
        self.given: dict[str, Prior] = {}
        self.resolved: dict[str, Prior] = {}
        self._kinds, self._matched = kinds, set[str]()
        for key, text in given.items():
            try:
                name, prior = _checked(key, text, kinds)
            except InputError as error:
                raise InputError(f"prior {key}: {error}") from None
            self.given[name] = prior

    def get(self, name: str, *labels: str, default: Prior) -> Any:
        """The prior, which is of a family that the parameter's `Kind` allows."""
        patterns = [labels]
        patterns += [(*labels[:i], "*", *labels[i + 1 :]) for i in range(len(labels))]
        patterns += [labels[:i] for i in reversed(range(len(labels)))]
        keys = [key for pattern in patterns if (key := _tight(parameter_name(name, *pattern))) in self.given]
        self._matched.update(keys)
        prior = self.given[keys[0]] if keys else rounded(default)
        self.resolved[parameter_name(name, *labels)] = prior
        return prior

    def refuse_other_outcomes(self, outcomes: Sequence[str]) -> None:
        """The one check of the keys' labels that needs no data."""
        # Keys are stored without the spaces around brackets and commas, which an outcome's name may hold too.
        starts = tuple(f"{outcome},".replace(" ", "") for outcome in (*outcomes, "*"))
        for key in self.given:
            name, _, labels = key.removesuffix("]").partition("[")
            if (
                labels
                and self._kinds[name].by_outcome
                and not f"{labels},".replace(" ", "").startswith(starts)
            ):
                first = labels.split(",")[0]
                raise InputError(f"prior {key}: '{first}' is not an outcome. {suggestion(first, outcomes)}")

    def refuse_unused(self) -> None:
        for key in self.given:
            if key not in self._matched:
                raise InputError(
                    f"prior {key}: with these outcomes and settings the model has no such parameter. "
                    + suggestion(key, self.resolved)
                )


def _tight(key: str) -> str:
    return re.sub(r"\s*([\[\],])\s*", r"\1", key.strip())


def _checked(key: str, text: str, kinds: Mapping[str, Kind]) -> tuple[str, Prior]:
    parts = _KEY.fullmatch(key)
    name = parts[1] if parts else key
    if name not in kinds:
        raise InputError(f"this model has no such prior. {suggestion(name, kinds)}")
    prior, kind = parse_prior(text), kinds[name]
    if prior.name not in kind.families:
        raise InputError(f"cannot be {prior.name}. Use {listing(kind.families)}.")
    if prior.support[0] < kind.lowest:
        raise InputError(f"cannot be below {kind.lowest:g}. Raise the prior's lower limit.")
    return _tight(key), prior
