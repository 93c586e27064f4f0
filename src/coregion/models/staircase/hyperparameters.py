"""The two estimators of the hyperparameters: the method of moments, and EM."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from coregion.arrays import Floats, Integers
from coregion.models.staircase import kronecker
from coregion.models.staircase.ascent import Ascent, ascend
from coregion.models.staircase.whitening import whitener
from coregion.models.staircase.wishart import Hyperparameters, Posterior, Products, by_step, spans

LEAST_EXCESS = 2.0
"""Leaves a step's t distribution 4 degrees of freedom."""
MOST_PER_DAY = 10.0
"""A prior that weighs this many times a step's own days stands for infinite degrees of freedom."""
TOLERANCE = 1e-5


def by_moments(products: Products, sizes: Integers) -> tuple[Hyperparameters, Ascent]:
    """The expected covariance in closed form, and then the degrees of freedom."""
    count = len(products.sums[0]) // sizes[0]
    # Lemma 1 is least squares, in which the outcome with the largest unit would decide alone.
    sd = np.sqrt(kronecker.over_outcomes(products.sums[0], np.eye(sizes[0])).diagonal())
    regressions, left = np.eye(sizes.sum()), []
    for own, sums, days in zip(spans(sizes), products.sums, products.days, strict=True):
        scale, earlier = np.tile(sd, own.stop), own.start * count
        mean = sums / (days * np.outer(scale, scale))
        if earlier:
            slopes = np.linalg.solve(mean[:earlier, :earlier], mean[:earlier, earlier:])
            regressions[own, : own.start] = -kronecker.over_sites(slopes, np.eye(count) / count).T
        contrast = np.kron(regressions[own, : own.stop], np.eye(count))
        left.append(contrast @ mean @ contrast.T)
    residual, outcomes = kronecker.nearest_product(block_diag(*left), sizes.sum())
    outcomes, composed = outcomes * np.outer(sd, sd), np.linalg.inv(regressions)
    sites = outcomes[0, 0] * composed @ residual @ composed.T
    return best_freedom(Hyperparameters(sites, outcomes / outcomes[0, 0], products.days, sizes), products)


def by_em(products: Products, sizes: Integers) -> tuple[Hyperparameters, Ascent]:
    """Maximum marginal likelihood, from the estimate by moments."""
    start, _ = by_moments(products, sizes)

    def pack(prior: Hyperparameters) -> Floats:
        return np.append(np.log(prior.excess), kronecker.pack(prior.sites, prior.outcomes))

    def unpack(point: Floats) -> Hyperparameters:
        excess = np.exp(np.clip(point[: len(sizes)], *_log_limits(products)))
        factors = kronecker.unpack(point[len(sizes) :], sizes.sum(), len(start.outcomes))
        return Hyperparameters(*factors, excess, sizes)

    def update(point: Floats) -> tuple[float, Floats]:
        posterior = Posterior(unpack(point), products)
        return posterior.log_likelihood(), pack(em_step(posterior, products))

    ascent = ascend(update, pack(start), TOLERANCE)
    return unpack(ascent.point), ascent


def em_step(posterior: Posterior, products: Products) -> Hyperparameters:
    """Lambda and then Omega maximise sum_j power_j log|Lambda_j x Omega| - tr((Lambda x Omega) E(precision)).

    The degrees of freedom then climb the likelihood itself, since EM would only creep after them.
    """
    prior, precision = posterior.prior, posterior.expected_precision()
    root = whitener(kronecker.over_sites(precision, prior.outcomes))
    scale = by_step(root.T @ root, prior.sizes, len(prior.outcomes) * prior.powers)
    outcomes = prior.powers @ prior.sizes * np.linalg.inv(kronecker.over_outcomes(precision, scale))
    moved = Hyperparameters.of_scale(scale, outcomes, prior.excess, prior.sizes)
    return best_freedom(moved, products, iterations=5)[0]


def best_freedom(
    prior: Hyperparameters, products: Products, iterations: int = 200
) -> tuple[Hyperparameters, Ascent]:
    """The most likely degrees of freedom, with the expected covariance held where it is."""
    from scipy.optimize import OptimizeResult, minimize

    def loss(logs: Floats) -> tuple[float, Floats]:
        posterior = Posterior(replace(prior, excess=np.exp(logs)), products)
        return -posterior.log_likelihood(), -_slopes(posterior)

    def record(intermediate_result: OptimizeResult) -> None:
        heights.append(-intermediate_result.fun)

    low, high = _log_limits(products)
    start = np.clip(np.log(prior.excess), low, high)
    heights = [Posterior(replace(prior, excess=np.exp(start)), products).log_likelihood()]
    limits = {"maxiter": iterations, "ftol": 1e-13, "gtol": 1e-4}
    best = minimize(
        loss, start, jac=True, bounds=np.column_stack([low, high]), callback=record, options=limits
    )
    converged = abs(np.clip(best.x - best.jac, low, high) - best.x).max() < 0.01
    return replace(prior, excess=np.exp(best.x)), Ascent(best.x, np.array(heights), bool(converged))


def at_limit(excess: Floats, days: Floats) -> Integers:
    """For each step, 1 at the most degrees of freedom, -1 at the fewest, and else 0."""
    return 1 * (excess > 0.999 * MOST_PER_DAY * days) - 1 * (excess < 1.001 * LEAST_EXCESS)


def _log_limits(products: Products) -> tuple[Floats, Floats]:
    return np.full(len(products.days), np.log(LEAST_EXCESS)), np.log(MOST_PER_DAY * products.days)


def _slopes(posterior: Posterior) -> Floats:
    """Of the log likelihood in each log excess, which moves delta and, through a_j, the scale."""
    prior, factor = posterior.prior, posterior.prior_factor
    traces = np.einsum("ik,ik->k", factor, posterior.expected_precision() @ factor)
    in_scale = (prior.powers * prior.widths - [traces[own].sum() for own in prior.spans]) / 2
    later = in_scale.sum() - np.cumsum(in_scale)
    return prior.excess * posterior.delta_slopes() + in_scale + later * prior.widths / (prior.delta - 1)
