"""The public class of each model."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from coregion.inference.fit import Fit, fit_table
from coregion.inference.fitting import validate
from coregion.inference.flags import FitSettings
from coregion.messages import InputError, suggestion
from coregion.models import model_class


class Estimator:
    """A model and its settings, ready to fit to any table."""

    _model: ClassVar[str]

    def __init__(
        self,
        outcomes: str | Sequence[str],
        *,
        covariates: str | Sequence[str] | Mapping[str, Sequence[str]] = (),
        transform: str = "none",
        priors: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        """`priors` maps names to text such as "gamma(shape=2, rate=10)". `options` are the keys of `--set`."""
        known = model_class(self._model).Options.model_fields
        for key in options:
            if key not in known:
                hint = "Give it to .fit()." if key in FitSettings.model_fields else suggestion(key, known)
                raise InputError(f"{type(self).__name__} has no option '{key}'. {hint}")
        self._settings = {
            "model": self._model,
            "outcomes": outcomes,
            "covariates": covariates,
            "transform": transform,
            "priors": priors or {},
            "set": options,
        }
        validate(FitSettings.parse(self._settings))

    def fit(self, data: Any, **flags: Any) -> Fit:
        """Fit to a file, several files, a DataFrame or a Dataset.

        `flags` are the other flags of `coregion fit`: chains, draws, warmup, seed, cores, coords, time...
        """
        return fit_table(data, FitSettings.parse(self._settings | flags))


class ConditionalLMC(Estimator):
    """The conditional linear model of coregionalization: each outcome regresses on those before it."""

    _model = "conditional-lmc"
