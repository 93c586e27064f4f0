"""What estimation found and what went wrong, in words. They are remade from the stored numbers."""

import numpy as np

from coregion.messages import counted, listing
from coregion.models.staircase import steps
from coregion.models.staircase.estimates import Estimates
from coregion.models.staircase.hyperparameters import MOST_PER_DAY, at_limit
from coregion.models.staircase.interpolation import LEAST_PLACES
from coregion.models.staircase.preparation import MOST_RHO, RIDGE
from coregion.models.staircase.trend import Trend

_STAGES = {"preparation": "The EM for trend and gaps", "hyperparameters": "The search for hyperparameters"}


def notes(estimates: Estimates, trend: Trend) -> list[str]:
    observations, staircase = estimates.observations, estimates.staircase
    missing = np.isnan(observations.values)
    gaps = (missing & staircase.site_days[..., None]).sum()
    parts = zip(staircase.numbers(), staircase.sizes, staircase.days.sum(axis=1), strict=True)
    described = [
        f"step {n} has {counted(size, 'site')} at {counted(days, 'time')}" for n, size, days in parts
    ]
    cycles = f"cycles of the {' and '.join(trend.cycles)}" if trend.cycles else "no cycle"
    found = [
        f"Found {counted(len(described), 'step')}: {listing(described[::-1], 6)}.",
        f"Filled in {counted(gaps, 'gap')} on the steps; {missing[staircase.order].sum() - gaps:,} values "
        "off them are backcast.",
        f"Removed the sites' levels, {cycles}, and an autoregression of {estimates.rho:.2f}.",
    ]
    own = len(observations.design.terms)
    if lost := [
        name for name, used in zip(trend.names[own:], trend.used[own:], strict=True) if not used.all()
    ]:
        found.append(f"Left out of the trend, as the data cannot tell them from the rest: {listing(lost)}.")
    for outcome, lacking in zip(observations.variables, (~missing).sum(axis=1).T == 0, strict=True):
        if lacking.any():
            sites = listing(np.array(observations.sites)[lacking])
            found.append(f"{outcome} is never measured at {sites}; its level there is interpolated.")
    found += [
        f"{words} converged in {counted(len(estimates.arrays[f'{stage}_progress']) - 1, 'cycle')}."
        for stage, words in _STAGES.items()
        if estimates.arrays[f"{stage}_converged"]
    ]
    if len(observations.variables) == 1:
        found += _infinite_freedom(estimates, "as is usual with one outcome")
    if (deformation := estimates.deformation) is None:
        found.append(
            f"With coordinates for fewer than {LEAST_PLACES} places, only monitors can be predicted."
        )
    elif not deformation.folded:
        found.append(f"The deformation has smoothing {deformation.smoothing:g}, and does not fold.")
    return found


def cautions(estimates: Estimates) -> list[str]:
    observations, arrays = estimates.observations, estimates.arrays
    found = [
        f"{words} had not converged after {len(arrays[f'{stage}_progress']) - 1} cycles; see the table "
        "'progress'. Leave out the sites with the shortest records (--keep)."
        for stage, words in _STAGES.items()
        if not arrays[f"{stage}_converged"]
    ]
    if (sparse := (estimates.staircase.step < 0) & np.isfinite(observations.values).any(axis=(1, 2))).any():
        found.append(
            f"Too few values for a site's own covariance at {listing(np.array(observations.sites)[sparse])}: "
            f"it takes {steps.NEEDS}. Such a site gets a new place's, and its values are still used in "
            "prediction."
        )
    if pairs := _seldom_together(estimates):
        found.append(
            f"Sites {listing(pairs, 3)} were measured together at under {steps.LEAST_DAYS} times, so their "
            "correlation is poorly known and may distort the maps. Leave out one of each pair (--keep)."
        )
    if arrays["repaired"]:
        found.append(
            f"The residuals' covariance was not positive definite, so {RIDGE:g} of each variance was added. "
            "Look for a series that is constant or copies another, or a step with fewer times than series."
        )
    if abs(estimates.rho) >= MOST_RHO:
        found.append(
            f"The autoregression is held at its limit of {estimates.rho:g}. Look for a drift that a "
            "covariate could take up, or average over longer times."
        )
    if len(observations.variables) > 1:
        found += _infinite_freedom(estimates, "since the data show no departure from a Kronecker product")
    if fewest := _steps_at(estimates, -1):
        found.append(
            f"The degrees of freedom of {fewest} are held at their least: the outcomes do not share "
            "one spatial pattern there. Consider fitting them one at a time."
        )
    if (deformation := estimates.deformation) is not None and deformation.folded:
        found.append(
            f"At smoothing {deformation.smoothing:g} the deformation folds over {deformation.folded:.1%} of "
            "the region, so distant places can pass for neighbours. Raise the smoothing, or leave it unset."
        )
    return found


def _infinite_freedom(estimates: Estimates, reason: str) -> list[str]:
    if not (most := _steps_at(estimates, 1)):
        return []
    return [
        f"The degrees of freedom of {most} run to infinity, {reason}. They are held where the prior "
        f"weighs {MOST_PER_DAY:g} times as much as the data. Predictions hardly depend on this, but the "
        "intervals of the reported covariances are too narrow."
    ]


def _steps_at(estimates: Estimates, side: int) -> str:
    limits = at_limit(estimates.prior.excess, estimates.products.days)
    numbers = estimates.staircase.numbers()[limits == side][::-1]
    return f"step{'s' * (len(numbers) > 1)} {listing(numbers)}" if len(numbers) else ""


def _seldom_together(estimates: Estimates) -> list[str]:
    observations, order = estimates.observations, estimates.staircase.order
    seen = 1.0 * (np.isfinite(observations.values[order]).sum(axis=2) > 0)
    pairs = order[np.argwhere(np.triu(seen @ seen.T < steps.LEAST_DAYS, 1))]
    return [f"{observations.sites[a]} and {observations.sites[b]}" for a, b in pairs]
