"""One sweep of a stick-breaking model: weights with the labels summed out, then labels, then atoms."""

import math

import numpy as np

from coregion.arrays import Floats, Integers
from coregion.models.mixtures import weights
from coregion.models.mixtures.atoms import IndependentAtoms, ProcessAtoms
from coregion.models.mixtures.discs import DiscMoves
from coregion.models.mixtures.kernels import ConstantKernels, Kernels, Mixture
from coregion.models.mixtures.knots import KnotGrid
from coregion.models.mixtures.metropolis import accepts, adapt, log_prior_ratio, starting_value
from coregion.models.mixtures.ordering import reorder
from coregion.models.mixtures.trend import Trend
from coregion.sampling.priors import Prior
from coregion.sampling.sampler import Draws, Sampler, State
from coregion.spatial.geometry import distances

# A stick of exactly 1 would make every later component impossible, and ratios of likelihoods undefined.
_LONGEST_STICK = 1 - 1e-10
_REORDERED = 4

Atoms = IndependentAtoms | ProcessAtoms


class StickSampler(Sampler):
    fields = frozenset(
        {"component_knot", "component_stick", "component_atom", "knot_shapes", "knot_loadings"}
    )

    def __init__(
        self,
        xy: Floats,
        grid: KnotGrid,
        trend: Trend,
        kernels: Kernels,
        atoms: Atoms,
        stick_priors: tuple[Prior, Prior],
        components: int,
        gaussian: bool,
        sweeps: int,
    ) -> None:
        self.trend, self.kernels, self.atoms, self.stick_priors = trend, kernels, atoms, stick_priors
        self.components, self.sweeps = components, sweeps
        parts = np.array_split(grid.xy, 1 + len(grid) * len(xy) // 1_000_000)
        nearest = np.vstack([distances(part, xy).argsort(kind="stable").astype(np.uint32) for part in parts])
        self.layout = weights.Layout(
            np.array(xy, order="C"), grid.xy, nearest, len(grid.x), gaussian, atoms.at_knots
        )
        self.discs = None
        if isinstance(kernels, ConstantKernels) and not gaussian:
            self.discs = DiscMoves(self.layout, kernels.priors, stick_priors)
        outcomes = np.arange(len(trend.counts))
        self.set_of = outcomes % kernels.sets
        self.explains = (np.arange(kernels.sets)[:, None, None] == self.set_of) & trend.seen
        self.rows = np.ascontiguousarray(np.dstack([trend.seen, trend.values, trend.design]))
        # Room that every sweep overwrites before reading, kept because fresh pages cost more than the sums.
        self._later = np.empty((components, kernels.sets, len(xy)))
        self._densities = np.empty((kernels.sets, atoms.count, len(xy)))

    def start(self, rng: np.random.Generator) -> State:
        state: State = {"sweep": 0, "knots": rng.integers(len(self.layout.knots), size=self.components)}
        state["beta_shapes"] = np.array([starting_value(prior, 2.0, rng) for prior in self.stick_priors])
        state["beta_shapes.strides"] = np.full(2, 0.3)
        state["sticks"] = _sticks(state["beta_shapes"], rng, self.components - 1)
        self.kernels.start(state, rng)
        self.atoms.start(state, self.trend.start(state, rng), rng)
        return state

    def tune(self, state: State, rng: np.random.Generator, iteration: int, warmup: int) -> None:
        for _ in range(self.sweeps):
            self.sweep(state, rng, 2 / math.sqrt(state["sweep"] + 25))

    def step(self, state: State, rng: np.random.Generator) -> Draws:
        for _ in range(self.sweeps):
            self.sweep(state, rng)
        knots = state["knots"]
        draws = self.kernels.record(state) | self.atoms.record(state)
        draws |= {
            "beta": self.trend.beta(state),
            "tau2": state["tau2"],
            "a": state["beta_shapes"][0],
            "b": state["beta_shapes"][1],
            "occupied": np.array(len(np.unique(state["labels"])), float),
            "residual_mass": state["residual_mass"],
            "component_knot": knots.astype(np.int32),
            "component_stick": np.append(state["sticks"], 1),
            "component_atom": state["atoms"][knots] if self.atoms.at_knots else state["atoms"],
        }
        return {name: np.array(value)[None] for name, value in draws.items()}

    def sweep(self, state: State, rng: np.random.Generator, gain: float = 0.0) -> None:
        self._densities.fill(0)
        evidence = weights.Evidence(
            self.trend.residuals(state),
            self.explains * (0.5 / state["tau2"]),
            state["atoms"],
            self._densities,
        )
        mixture = Mixture(self.layout, evidence, state["knots"], state["sticks"])
        self._move_weights(state, mixture, rng, gain)
        shapes = self.kernels.shapes(state)
        mixture.log_likelihood(shapes, self._later)
        state["labels"], trials, state["residual_mass"] = weights.draw_labels(
            self.layout, evidence, shapes, mixture.knots, mixture.sticks, self._later, rng
        )
        if self.discs:
            trials, shapes = self.discs.update(state, rng, gain), self.kernels.shapes(state)
        self._update_sticks(state, trials, rng, gain)
        atom_of = self.atom_of(state)
        self.atoms.update(state, weights.totals(atom_of, self.rows, self.atoms.count), rng, gain)
        fitted = state["atoms"][atom_of, np.arange(atom_of.shape[1])]
        self.trend.update_nuggets(state, self.trend.residuals(state) - fitted, rng)
        self._reorder(state, shapes, rng)
        state["sweep"] += 1

    def atom_of(self, state: State) -> Integers:
        """(site, outcome): the row of `state['atoms']` that each value is centred on."""
        labels = np.ascontiguousarray(state["labels"][self.set_of].T)
        return state["knots"][labels] if self.atoms.at_knots else labels

    def _move_weights(self, state: State, mixture: Mixture, rng: np.random.Generator, gain: float) -> None:
        shapes = self.kernels.shapes(state)
        mixture.log_likelihood(shapes, self._later)
        fresh = _sticks(state["beta_shapes"], rng, (self.components - 1, 2))
        weights.scan(
            self.layout,
            mixture.evidence,
            shapes,
            mixture.knots,
            mixture.sticks,
            self._later,
            fresh,
            rng.random((self.components, 7)),
            self.kernels.resized(state, rng),
        )
        if not self.discs:
            self.kernels.update(state, shapes, mixture, rng, gain)

    def _reorder(self, state: State, shapes: Floats, rng: np.random.Generator) -> None:
        uniforms = rng.random((_REORDERED, 2))
        order = reorder(self.layout, shapes, state["knots"], state["sticks"], state["labels"], uniforms)
        state["knots"], state["sticks"] = state["knots"][order], state["sticks"][order[:-1]]
        state["labels"] = np.argsort(order)[state["labels"]]
        if not self.atoms.at_knots:
            state["atoms"] = state["atoms"][order]

    def _update_sticks(self, state: State, trials: Integers, rng: np.random.Generator, gain: float) -> None:
        """a and b with the sticks integrated out, by their ratio and then their size; then the sticks."""
        (a, b), (of_a, of_b), strides = (
            state["beta_shapes"].tolist(),
            self.stick_priors,
            state["beta_shapes.strides"],
        )
        now = weights.beta_binomial(trials, a, b)
        for move, sign in enumerate((-1, 1)):
            factor = math.exp(strides[move] * rng.standard_normal())
            new = a * factor, b * factor**sign
            proposed = weights.beta_binomial(trials, *new)
            ratio = proposed - now + log_prior_ratio(of_a, new[0], a) + log_prior_ratio(of_b, new[1], b)
            if accepted := accepts(ratio, rng):
                (a, b), now = new, proposed
            adapt(strides, move, accepted, gain)
        state["beta_shapes"], state["sticks"] = (
            np.array([a, b]),
            _sticks(trials + np.array([[a], [b]]), rng, None),
        )


def _sticks(shapes: Floats, rng: np.random.Generator, size: int | tuple[int, int] | None) -> Floats:
    return np.minimum(rng.beta(shapes[0], shapes[1], size), _LONGEST_STICK)
