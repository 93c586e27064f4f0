"""A sweep: the fields' parameters, everything linear, then the variances. The levels are integrated out."""

import numpy as np

from coregion.messages import InputError
from coregion.models.dynamic.censoring import Censoring
from coregion.models.dynamic.fields import Fields
from coregion.models.dynamic.levels import Levels
from coregion.models.dynamic.regression import Regression
from coregion.models.dynamic.variances import Variances
from coregion.sampling.leapfrog import LeapfrogMove
from coregion.sampling.sampler import Draws, Sampler, State

_MOVE = LeapfrogMove("variances")
_DISPERSION = 3.0


class DynamicSampler(Sampler):
    def __init__(
        self,
        variances: Variances,
        regression: Regression,
        site_fields: Fields | None,
        censoring: Censoring | None,
        source: str,
    ) -> None:
        self.variances, self.regression, self.site_fields = variances, regression, site_fields
        self.series, self.censoring, self.source = variances.series, censoring, source
        if censoring:
            self.fields = frozenset({"censored"})
            self.field_every = min(1 + len(censoring.limits) // 1000, 20)
        # Compiles the loops here, once, and not in each chain's process.
        rng = np.random.default_rng(0)
        self.step(self.start(rng), rng)

    def start(self, rng: np.random.Generator) -> State:
        state: State = {}
        centre, scale = self.variances.guess
        _MOVE.start(state, centre + scale * rng.uniform(-_DISPERSION, _DISPERSION, len(scale)), scale)
        if self.site_fields:
            self.site_fields.start(state, rng)
        if self.censoring:
            state["censored"] = self.censoring.limits
        self._draw_linear(state, self.variances.at(state["variances"]).levels, rng)
        return state

    def tune(self, state: State, rng: np.random.Generator, iteration: int, warmup: int) -> None:
        self._sweep(state, rng, (iteration, warmup))

    def step(self, state: State, rng: np.random.Generator) -> Draws:
        self._sweep(state, rng, None)
        linear = self.regression.unpack(state["linear"])
        draw = self.variances.values(state["variances"]) | {"slopes": linear.slopes}
        if self.variances.stationary:
            draw["means"] = linear.means + self.series.height(linear.slopes)
        if self.site_fields:
            draw |= {"effects": linear.effects, "fields": state["fields"]}
        if self.censoring:
            draw["censored"] = state["censored"]
        return {name: value[None] for name, value in draw.items()}

    def _sweep(self, state: State, rng: np.random.Generator, warming: tuple[int, int] | None) -> None:
        # A wild proposal may overflow. Its density is then not finite, and it is rejected.
        with np.errstate(all="ignore"):
            point, linear = self.variances.at(state["variances"]), self.regression.unpack(state["linear"])
            levels = point.levels
            if self.censoring:
                state["censored"] = self.censoring.draw(state["censored"], levels, linear, rng)
                levels = levels.of_series(self.censoring.completed(state["censored"]))
            # What this integrates out of the effects is drawn afresh by the very next update.
            if self.site_fields:
                self.site_fields.step(state, linear.effects, rng, warming)
            self._draw_linear(state, levels, rng)
            linear = self.regression.unpack(state["linear"])
            residuals = levels.series.residuals(linear.offsets, linear.slopes)
            here = self.variances.slope(point, residuals)
            _MOVE.step(state, lambda there: self.variances.slope_at(there, residuals), here, rng, warming)

    def _draw_linear(self, state: State, levels: Levels, rng: np.random.Generator) -> None:
        precisions = self.site_fields.precisions(state) if self.site_fields else np.empty(0)
        state["linear"] = self.regression.draw(levels, precisions, rng)
        if state["linear"] is None:
            raise InputError(
                f"{self.source}: the coefficients and site effects cannot be told apart to working "
                "precision. Remove any series that repeats another, or give beta and sigma2_m priors on "
                "the data's scale."
            )
