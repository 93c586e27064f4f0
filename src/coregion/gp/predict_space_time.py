"""Prediction from fields that change: each is found at the sites at every time, and kriged from there.

A process is separable in space and time, so its values at the sites hold all that the data say of it. Those
values' mean, and draws about it, come from conjugate gradients on the exact covariance. The approximation
for large networks serves only as the preconditioner, so it costs time and no accuracy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from coregion.arrays import Floats, Integers
from coregion.data.targets import Targets
from coregion.gp import space_time_loops as loops
from coregion.gp.algebra import SingularError, factorise, inverse, root, solve
from coregion.gp.dense import Whitening
from coregion.gp.fields import NONE_VARY, Covariance, Field, Places
from coregion.gp.local_regressions import LANES
from coregion.gp.mean import Mean
from coregion.gp.observation import Network
from coregion.gp.predictive import NormalMixture, Predictor
from coregion.gp.space_time import Blocks, Regressions
from coregion.messages import InputError, warn
from coregion.progress import progress
from coregion.sampling.parameters import parameter_name

DEVIATIONS = LANES - 1
"""Each posterior draw that is used gives the conditional mean, and this many draws about it."""

_TOLERANCE, _MOST_ITERATIONS = 1e-6, 500
_FEWEST_DRAWS, _MOST_DRAWS, _VALUES_TIMES_DRAWS = 14, 60, 250_000
_MOST_BYTES = 1e9

Parameters = tuple[Covariance, Covariance, Floats | None]
"""The changing and the lasting covariance, and any censored values."""


@dataclass(frozen=True)
class _Process:
    field: Field
    whitening: Whitening
    white: np.ndarray
    """(time, lane, normal). The first lane is the mean, and the others are deviations from it."""

    def kriged(self, at: "_Rows") -> tuple[Floats, Floats]:
        """(row, lane), and the variance that the sites leave."""
        explained, field = self.whitening.explained(at.xy), self.field
        last, weights = len(self.white) - 1, explained.astype(np.float32)
        times, time = np.unique(np.minimum(at.times, last), return_inverse=True)
        if len(times) * len(at.xy) <= 4 * len(at.place):
            white = self.white if len(times) > last else self.white[times]
            values = (white.reshape(-1, len(weights)) @ weights).reshape(len(times), LANES, -1)[
                time[at.time], :, at.place
            ]
        else:
            values = np.einsum("rln,nr->rl", self.white[times[time[at.time]]], weights[:, at.place])
        kept = (field.persistence ** np.maximum(at.times - last, 0))[at.time]
        left = field.correlation.variance - kept**2 * (explained**2).sum(axis=0)[at.place]
        return values * kept[:, None], field.accumulated * np.maximum(left, 0)

    def rest(self, at: "_Rows", rng: np.random.Generator) -> Floats:
        """(row, deviation): what the sites leave, drawn jointly over places and times."""
        field, last, explained = self.field, len(self.white) - 1, self.whitening.explained(at.xy)
        whole = field.accumulated * field.correlation.between(at.xy)
        left, shape = root(whole - field.accumulated * explained.T @ explained), (len(whole), DEVIATIONS)
        if field.persistence == 1:
            return (left @ rng.standard_normal(shape))[at.place]
        times = np.union1d(at.times, [last])
        future = root(whole) if times[-1] > last else left
        drawn = rng.standard_normal((len(times), *shape))
        drawn = np.concatenate([left @ drawn[times <= last], future @ drawn[times > last]])
        for t, kept in enumerate(field.persistence ** np.diff(times), 1):
            drawn[t] = kept * drawn[t - 1] + np.sqrt(1 - kept**2) * drawn[t]
        return drawn[np.searchsorted(times, at.times)[at.time], at.place]


@dataclass(frozen=True)
class _Rows:
    """Targets, by their distinct places and times."""

    xy: Floats
    place: Integers
    times: Integers
    time: Integers
    site: Integers
    """Each row's position among the sites that have values, or -1."""
    terms: Floats
    lasting: bool = False
    """Whether only m is wanted."""


@dataclass(frozen=True)
class _Conditioned:
    """All that is Gaussian, given the values and one posterior draw. Arrays have lanes, as a `_Process`."""

    processes: list[_Process]
    coefficients: Floats
    """(term, lane, outcome)"""
    site_parts: Floats
    """(site, lane, outcome), with a last row of zeros for a new site."""
    site_root: Floats
    nugget: Floats

    def at(self, rows: _Rows) -> tuple[Floats, Floats, Floats]:
        """The latent values (row, lane, outcome); and as (row, process), scales and the sds that are left."""
        places, level = Places(rows.xy[rows.place], rows.terms), rows.terms[:, :1]
        scales = [f.scale(places) if f.scale else level for f in (each.field for each in self.processes)]
        if rows.lasting:
            scales = [
                s * (p.field.persistence == 1 and not p.field.scale)
                for s, p in zip(scales, self.processes, strict=True)
            ]
        values, variances = zip(*(each.kriged(rows) for each in self.processes), strict=True)
        scale = np.hstack([*scales, *[level * (rows.site < 0)[:, None]] * len(self.nugget)])
        total = np.dstack(values) * scale[:, None, : len(values)] @ self.loadings[:, : len(values)].T
        total += level[..., None] * self.site_parts[rows.site]
        if not rows.lasting:
            total += np.tensordot(rows.terms, self.coefficients, axes=1)
        return (
            total,
            scale,
            scale * np.sqrt(np.column_stack([*variances, np.ones((len(level), len(self.nugget)))])),
        )

    @property
    def loadings(self) -> Floats:
        """(outcome, process): the lasting fields', the changing ones', and those of a site's own part."""
        return np.hstack([*(each.field.loadings for each in self.processes), self.site_root])


class SpaceTimePredictor(Predictor):
    """The parameters are nearly known, so few posterior draws are used, each several times."""

    def __init__(
        self,
        network: Network,
        blocks: Blocks,
        mean: Mean,
        by_term: Callable[[Floats], Floats],
        draw: Callable[[int], Parameters],
        samples: int,
        rng: np.random.Generator,
        varied: bool = False,
    ) -> None:
        """The values are `varied` if they are themselves draws, which takes more posterior draws."""
        self.network, self.samples, panel = network, samples, blocks.panel
        self.slopes, self.position = blocks.slopes, np.full(len(network.xy) + 1, -1)
        self.position[panel.kept] = np.arange(len(panel.kept))
        affordable = np.clip(_VALUES_TIMES_DRAWS // len(panel), _FEWEST_DRAWS, _MOST_DRAWS)
        count = min(
            -(-samples // (1 if varied else DEVIATIONS)),
            affordable * (3 if varied else 1),
            max(4, int(_MOST_BYTES / (4 * LANES * np.prod(panel.shape)))),
        )
        self.draws, self.used = [], np.linspace(0, samples, count, endpoint=False).astype(int)
        with progress("Conditioning") as report:
            for sample in self.used:
                self.draws.append(_System(blocks, mean, *draw(sample)).conditioned(by_term, rng))
                report(len(self.draws) / count)

    def draws_behind(self, simulated: bool) -> Integers:
        return self.used[np.arange(self.samples) // DEVIATIONS % len(self.used)] if simulated else self.used

    def marginals(self, targets: Targets, latent: bool) -> NormalMixture:
        rows, shape = self._rows(targets), (len(self.draws), len(targets), len(self.draws[0].nugget))
        mean, variance, squares = np.empty(shape), np.empty(shape), np.zeros(shape[1:])
        for s, draw in enumerate(self.draws):
            values, _, sd = draw.at(rows)
            mean[s], variance[s] = values[:, 0], sd**2 @ draw.loadings.T**2 + (not latent) * draw.nugget
            squares += np.einsum("rlj,rlj->rj", values[:, 1:], values[:, 1:])
        return NormalMixture(mean, np.sqrt(variance + squares / (DEVIATIONS * len(self.draws))))

    def simulate(self, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        rows, (site, names), parts = self._rows(targets), pd.factorize(targets.sites), []
        for draw, values, scale, _ in self._in_turn(rows):
            fresh = rng.standard_normal((len(names), DEVIATIONS, len(draw.nugget)))[site]
            values += (
                np.dstack([*(each.rest(rows, rng) for each in draw.processes), fresh])
                * scale[:, None]
                @ draw.loadings.T
            )
            parts.append(values + (not latent) * np.sqrt(draw.nugget) * rng.standard_normal(values.shape))
        return self._stacked(parts)

    def simulate_each(self, targets: Targets, latent: bool, rng: np.random.Generator) -> Floats:
        return self._each(self._rows(targets), latent, rng)

    def surface(self, name: str, targets: Targets, rng: np.random.Generator) -> dict[str, Floats]:
        rows, fitted, entries = self._rows(targets), self.network.fitted, {}
        if name == "lasting":
            drawn = self._each(replace(rows, lasting=True), True, rng)
            return {parameter_name("m", outcome): drawn[..., j] for j, outcome in enumerate(fitted.variables)}
        if not self.slopes:
            raise InputError(NONE_VARY)
        for slope in self.slopes:
            # A coefficient is what is predicted where its term is 1 and all others are 0, the intercept too.
            terms = np.eye(rows.terms.shape[1])[[slope.term] * len(targets)]
            drawn = self._each(replace(rows, terms=terms), True, rng)
            for j, outcome in enumerate(fitted.variables):
                if slope.term in fitted.design.columns_of(outcome):
                    entries[parameter_name("beta", outcome, fitted.design.terms[slope.term])] = drawn[..., j]
        return entries

    def _each(self, rows: _Rows, latent: bool, rng: np.random.Generator) -> Floats:
        parts = []
        for draw, values, _, sd in self._in_turn(rows):
            values += sd[:, None] * rng.standard_normal((len(sd), DEVIATIONS, sd.shape[1])) @ draw.loadings.T
            parts.append(values + (not latent) * np.sqrt(draw.nugget) * rng.standard_normal(values.shape))
        return self._stacked(parts)

    def _in_turn(self, rows: _Rows) -> Iterator[tuple[_Conditioned, Floats, Floats, Floats]]:
        """Each draw's mean plus its deviations. If more are wanted, they serve again, reversed."""
        for turn in range(-(-self.samples // DEVIATIONS)):
            again, which = divmod(turn, len(self.draws))
            values, scale, sd = self.draws[which].at(rows)
            yield self.draws[which], values[:, :1] + (-1) ** again * values[:, 1:], scale, sd

    def _stacked(self, parts: list[Floats]) -> Floats:
        return np.concatenate([part.swapaxes(0, 1) for part in parts])[: self.samples]

    def _rows(self, targets: Targets) -> _Rows:
        assert targets.step is not None
        places, place = np.unique(targets.xy @ [1, 1j], return_inverse=True)
        times, time = np.unique(targets.step, return_inverse=True)
        site = self.position[self.network.site_of(targets)]
        return _Rows(np.column_stack([places.real, places.imag]), place, times, time, site, targets.terms)


class _System:
    """The values' covariance under one posterior draw: S + F D F', with F = [Z, X].

    The prior covariance D of the effects and coefficients can be vast, so it is never multiplied by. The
    preconditioner gives their mean D F' a along with the weights a, and the iterations carry both.
    """

    def __init__(
        self, blocks: Blocks, mean: Mean, changing: Covariance, lasting: Covariance, censored: Floats | None
    ) -> None:
        self.blocks, self.panel, self.mean, self.changing, self.lasting = (
            blocks,
            blocks.panel,
            mean,
            changing,
            lasting,
        )
        panel, columns, kept = blocks.panel, blocks.panel.by_time(mean.columns), list[Regressions]()
        self.design, self.values = -columns[:, :-1], columns[:, -1].copy()
        if censored is not None:
            self.values[panel.censored] += censored - panel.value[panel.censored]
        innovations = blocks.innovations(changing, self.design, kept)
        if innovations is None:
            raise SingularError
        cells, weights, sd = map(np.concatenate, zip(*kept, strict=True))
        self.regressions, size = (weights, sd, cells), blocks.size
        self.prior = block_diag(inverse(factorise(blocks.lasting(lasting))), mean.prior_gram[:-1, :-1])
        gram = np.vstack(
            [
                innovations.gram,
                np.hstack([innovations.gram[:, size:].T, innovations.white.T @ innovations.white]),
            ]
        )
        self.factor = factorise(gram + self.prior)
        self.effects = blocks.matrix
        self.correlations = np.moveaxis(blocks.correlations(changing), -1, 0).copy()

    def conditioned(self, by_term: Callable[[Floats], Floats], rng: np.random.Generator) -> _Conditioned:
        """Matheron's rule: a draw from the prior, less its own prediction from values simulated with it."""
        panel, (sites, times, outcomes), size = self.panel, self.panel.shape, self.blocks.size

        def noise(*shape: int) -> Floats:
            drawn = rng.standard_normal(shape)
            drawn[:, 0] = 0
            return drawn

        site_root = root(self.lasting.nugget)
        site_parts = noise(sites, LANES, outcomes) @ site_root.T
        simulated = site_parts[panel.site, :, panel.outcome] + np.sqrt(self.changing.nugget)[
            panel.outcome, None
        ] * noise(len(panel), LANES)
        parts = []
        every = (*self.lasting.fields, *self.changing.fields)
        for field in (replace(f, loadings=column[:, None]) for f in every for column in f.loadings.T):
            whitening = Whitening(field.correlation, panel.xy)
            explained = whitening.explained(panel.xy)
            white = noise(1 if field.persistence == 1 else times, LANES, len(explained))
            white[0] *= np.sqrt(field.accumulated)
            loops.recur(white, field.persistence)
            simulated += self._at_values(field, white @ explained)
            parts.append((field, whitening, explained, white))
        # The coefficients' prior enters as information, with noise in place of a draw.
        prior_rows, information = self.mean.prior_rows, np.zeros((len(self.prior), LANES))
        information[size:] = prior_rows[:, :-1].T @ noise(len(prior_rows), LANES)
        information[size:, 0] = -self.mean.prior_gram[:-1, -1]
        simulated[:, 0] = -self.values
        weights, effects = self._solve(-simulated, information)

        processes = [
            _Process(
                field, whitening, (white + self._smoothed(field, weights) @ explained.T).astype(np.float32)
            )
            for field, whitening, explained, white in parts
        ]
        outcome, site = panel.of_series
        by_site = np.zeros((sites, LANES, outcomes))
        by_site[site, :, outcome] = (self.effects.T @ weights)[: len(site)]
        site_parts = np.vstack([site_parts + by_site @ self.lasting.nugget, np.zeros((1, LANES, outcomes))])
        beta = (self.mean.basis @ effects[size:]).T
        beta[0] += self.mean.centre
        return _Conditioned(
            processes,
            np.nan_to_num(by_term(beta)).transpose(2, 0, 1),
            site_parts,
            site_root,
            self.changing.nugget,
        )

    def _solve(self, values: Floats, information: Floats) -> tuple[Floats, Floats]:
        """Preconditioned conjugate gradients, in each lane."""
        weights, effects = self._preconditioned(values, information)
        residual = values - self._times(weights, effects)
        direction, along, before = np.zeros_like(weights), np.zeros_like(effects), np.ones(LANES)
        for _ in range(_MOST_ITERATIONS):
            step, step_along = self._preconditioned(residual, 0.0)
            now = np.einsum("vl,vl->l", residual, step)
            if now.max() < _TOLERANCE * len(values):
                return weights, effects
            direction, along, before = (
                step + now / before * direction,
                step_along + now / before * along,
                now + 1e-300,
            )
            product = self._times(direction, along)
            stride = now / (np.einsum("vl,vl->l", direction, product) + 1e-300)
            weights, effects, residual = (
                weights + stride * direction,
                effects + stride * along,
                residual - stride * product,
            )
        warn("The predictions have not fully converged. Refit with more --set neighbours.")
        return weights, effects

    def _preconditioned(self, values: Floats, information: Floats | float) -> tuple[Floats, Floats]:
        weights = loops.precision_times(*self.regressions, values)
        effects = solve(
            self.factor, np.vstack([self.effects.T @ weights, self.design.T @ weights]) + information
        )
        return weights - loops.precision_times(*self.regressions, self._spread(effects)), effects

    def _times(self, weights: Floats, effects: Floats) -> Floats:
        total = self._spread(effects) + self.changing.nugget[self.panel.outcome, None] * weights
        for field, correlation in zip(self.changing.fields, self.correlations, strict=True):
            smoothed = self._smoothed(field, weights)
            total += self._at_values(
                field, (smoothed.reshape(-1, len(correlation)) @ correlation).reshape(smoothed.shape)
            )
        return total

    def _spread(self, effects: Floats) -> Floats:
        return self.effects @ effects[: self.blocks.size] + self.design @ effects[self.blocks.size :]

    def _smoothed(self, field: Field, weights: Floats) -> Floats:
        """(time, lane, site): the weights, times their loadings and the process's covariance over time."""
        sites, times, _ = self.panel.shape
        total = np.zeros((1 if field.persistence == 1 else times, LANES, sites))
        loops.scatter(self.blocks.where, field.loadings[:, 0].copy(), self._scaled(field, weights), total)
        loops.smooth(total, field.persistence)
        return field.accumulated * total

    def _at_values(self, field: Field, process: Floats) -> Floats:
        return self._scaled(field, loops.gather(self.blocks.where, field.loadings[:, 0].copy(), process))

    def _scaled(self, field: Field, values: Floats) -> Floats:
        return (
            values * field.scale(Places(self.panel.xy[self.panel.site], self.panel.terms))
            if field.scale
            else values
        )
