"""One sweep of a stick-breaking model: weights with the labels summed out, then labels, then atoms."""

import math
from dataclasses import dataclass

import numpy as np

from coregion.arrays import Floats, Integers
from coregion.models.mixtures import weights
from coregion.models.mixtures.atoms import IndependentAtoms, ProcessAtoms
from coregion.models.mixtures.knots import KnotGrid
from coregion.models.mixtures.metropolis import accepts, adapt, log_prior_ratio, starting_value
from coregion.models.mixtures.ordering import reorder
from coregion.models.mixtures.priors import ProcessPriors
from coregion.models.mixtures.processes import NUDGE, SHIFT, SMOOTH, STRETCH, Ladder, Process
from coregion.models.mixtures.trend import Trend
from coregion.sampling.priors import Normal, Prior
from coregion.sampling.sampler import Draws, Sampler, State
from coregion.spatial.geometry import distances

# A stick of exactly 1 would make every later component impossible, and ratios of likelihoods undefined.
_LONGEST_STICK = 1 - 1e-10
_REORDERED = 4
_NO_ROOM = np.empty((1, 0, 0))


class ConstantKernels:
    """One round kernel for all the knots of a set."""

    def __init__(self, priors: list[Normal], grid: KnotGrid) -> None:
        self.priors, self.sets, self.grid = priors, len(priors), grid

    def start(self, state: State, rng: np.random.Generator) -> None:
        state["log_bandwidth"] = np.array([_first_bandwidth(prior, rng) for prior in self.priors])
        state["bandwidth.strides"] = np.full(self.sets, 0.05)

    def shapes(self, state: State) -> Floats:
        return np.repeat(state["log_bandwidth"], len(self.grid)).reshape(self.sets, 1, -1)

    def resized(
        self, _state: State, _rng: np.random.Generator
    ) -> tuple[int, int, Floats, float, float, Floats]:
        return 0, 0, np.empty((0, 0)), 0.0, 0.0, np.empty(0)

    def update(
        self, state: State, shapes: Floats, mixture: "_Mixture", rng: np.random.Generator, gain: float
    ) -> None:
        now, turn = mixture.log_likelihood(shapes), int(state["sweep"]) % self.sets
        prior, strides = self.priors[turn], state["bandwidth.strides"]
        for _ in range(3):
            old = state["log_bandwidth"][turn]
            shapes[turn] = new = old + strides[turn] * rng.standard_normal()
            proposed = mixture.log_likelihood(shapes)
            if accepted := accepts(proposed - now + prior.log_density(new) - prior.log_density(old), rng):
                state["log_bandwidth"][turn], now = new, proposed
            adapt(strides, turn, accepted, gain)

    def record(self, state: State) -> dict[str, Floats]:
        return {"log_bandwidth": state["log_bandwidth"]}


class VaryingKernels:
    """Each set's log bandwidth, and the two parts of an ellipse's shape, are processes over the knots."""

    def __init__(self, priors: list[list[ProcessPriors]], ladder: Ladder) -> None:
        self.sets, self.parts = len(priors), len(priors[0])
        self.processes = [
            Process(f"shape{kernels}_{part}", each, ladder)
            for kernels, own in enumerate(priors)
            for part, each in enumerate(own)
        ]

    def start(self, state: State, rng: np.random.Generator) -> None:
        for number, process in enumerate(self.processes):
            assert process.priors.mean is not None
            mean = 0.0 if number % self.parts else _first_bandwidth(process.priors.mean, rng)
            process.start(state, rng, mean, 0.05)

    def shapes(self, state: State) -> Floats:
        return np.array([state[process.name] for process in self.processes]).reshape(
            self.sets, self.parts, -1
        )

    def resized(
        self, state: State, rng: np.random.Generator
    ) -> tuple[int, int, Floats, float, float, Floats]:
        kernels, part, process = self._in_turn(state)
        normals = rng.standard_normal(len(state["knots"]) + process.ladder.knots)
        mean, sd = float(state[process.mean]), math.sqrt(state[process.variance])
        return kernels, part, process.factorised(state).precision, mean, sd, normals

    def update(
        self, state: State, shapes: Floats, mixture: "_Mixture", rng: np.random.Generator, gain: float
    ) -> None:
        kernels, part, process = self._in_turn(state)
        state[process.name] = shapes[kernels, part].copy()
        process.recentre(state, rng)

        def log_likelihood(values: Floats) -> float:
            shapes[kernels, part] = values
            return mixture.log_likelihood(shapes)

        now = mixture.log_likelihood(shapes)
        for move in (SHIFT, STRETCH, (SMOOTH, NUDGE)[int(state["sweep"]) // len(self.processes) % 2]):
            now = process.wander(state, move, log_likelihood, now, rng, gain)

    def record(self, state: State) -> dict[str, Floats]:
        about = np.array([process.hyperparameters(state) for process in self.processes])
        means, variances, ranges = about.reshape(self.sets, self.parts, 3).transpose(2, 0, 1)
        draws = {
            "log_bandwidth": means[:, 0],
            "sigma2_bandwidth": variances[:, 0],
            "rho_bandwidth": ranges[:, 0],
        }
        if self.parts > 1:
            draws |= {
                "ellipse": means[:, 1:],
                "sigma2_ellipse": variances[:, 1:],
                "rho_ellipse": ranges[:, 1:],
            }
        return draws | {"knot_shapes": self.shapes(state)}

    def _in_turn(self, state: State) -> tuple[int, int, Process]:
        turn = int(state["sweep"]) % len(self.processes)
        return turn // self.parts, turn % self.parts, self.processes[turn]


def _first_bandwidth(prior: Normal, rng: np.random.Generator) -> float:
    return prior.mean + min(prior.sd, 0.3) * rng.standard_normal()


@dataclass(frozen=True)
class _Mixture:
    """The arguments that the compiled loops share within one sweep."""

    layout: weights.Layout
    evidence: weights.Evidence
    knots: Integers
    sticks: Floats

    def log_likelihood(self, shapes: Floats, later: Floats = _NO_ROOM) -> float:
        return weights.likelihoods(self.layout, self.evidence, shapes, self.knots, self.sticks, later)


Kernels = ConstantKernels | VaryingKernels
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
        nearest = np.argsort(distances(grid.xy, xy), axis=1, kind="stable").astype(np.uint32)
        self.layout = weights.Layout(
            np.array(xy, order="C"), grid.xy, nearest, len(grid.x), gaussian, atoms.at_knots
        )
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
        mixture = _Mixture(self.layout, evidence, state["knots"], state["sticks"])
        self._move_weights(state, mixture, rng, gain)
        shapes = self.kernels.shapes(state)
        mixture.log_likelihood(shapes, self._later)
        state["labels"], trials, state["residual_mass"] = weights.draw_labels(
            self.layout, evidence, shapes, mixture.knots, mixture.sticks, self._later, rng
        )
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

    def _move_weights(self, state: State, mixture: _Mixture, rng: np.random.Generator, gain: float) -> None:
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
