"""What the data say against a fit of `DriftingTrendsMCMC`, or against its priors."""

import numpy as np

from skfactor._fitted.posterior import Posterior
from skfactor._numerics.arrays import Floats
from skfactor._numerics.criteria.static import shows_a_factor
from skfactor._numerics.gibbs.model import Parameters
from skfactor._numerics.gibbs.paths import loading_pull
from skfactor._numerics.gibbs.relabel import MIN_SHARE
from skfactor._numerics.scaling import Scaling, fit_scaling
from skfactor._panel.checks import warn
from skfactor._panel.panel import Panel
from skfactor.exceptions import DataWarning

FEWEST_GROWTH_RATES = 15
LARGEST_KURTOSIS = 4
LARGEST_PULL = 0.6  # posterior deviations: 90% intervals then cover under 85%
# In a shorter panel the pull is measured so loosely that a quarter of it counts.
FEWEST_PERIODS = 100
STEEPEST_DRIFT = 20


def warn_of_prior_conflicts(panel: Panel, scaling: Scaling) -> None:
    """Name the series whose results the default priors would decide."""
    mean, scale, live = scaling
    steep = live & (np.abs(mean) > STEEPEST_DRIFT * scale)
    if steep.any():
        warn(
            f"The scaled mean growth of {panel.name_series(steep)} exceeds "
            f"{STEEPEST_DRIFT}, far beyond the default priors: its split into "
            "common and idiosyncratic drift may depend on where the chains start. "
            "Drop such nearly straight lines, or widen idiosyncratic_drift_prior.",
            DataWarning,
        )
    short = live & ((~np.isnan(panel.values)).sum(axis=0) <= FEWEST_GROWTH_RATES)
    if short.any():
        warn(
            f"Series {panel.name_series(short)} have under {FEWEST_GROWTH_RATES} "
            "growth rates. The priors pull their loadings and drifts towards zero, so "
            "their intervals hold the truth less often than stated.",
            DataWarning,
        )


def warn_of_surplus_factors(n_identified: int, n_factors: int) -> None:
    """Say that the last factors are not the same from draw to draw."""
    if n_identified == n_factors:
        return
    remedy = "Lower n_components."
    if n_factors == 1:
        remedy = "The series may share no growth, or be too few or short to show it."
    warn(
        f"Found {n_identified} of the n_components={n_factors} factors: the rest recur "
        f"in under {MIN_SHARE:.0%} of the draws. They come last and should not be "
        f"interpreted. {remedy}",
        DataWarning,
    )


def warn_of_misfit(
    posterior: Posterior, point: Parameters, growth: Floats, *, all_identified: bool
) -> None:
    """Say what the scaled (T + 1, N) ``growth`` has that the model lacks."""
    own: Floats = growth[1:, posterior.scaling.live] - point.factors.T @ point.loadings
    scaling = fit_scaling(own)
    own = scaling.apply(own)[:, scaling.live]
    # Kurtosis has a standard error of sqrt(24 / n) in n normal values.
    n_values = int((~np.isnan(own)).sum())
    if n_values and np.nanmean(own**4) > max(
        LARGEST_KURTOSIS, 3 + 4 * (24 / n_values) ** 0.5
    ):
        warn(
            "The growth rates have heavier tails than the model's normal shocks, so "
            "the intervals of loadings and trend shares are too narrow. If a few dates "
            "are the cause, exclude them.",
            DataWarning,
        )
    if all_identified and shows_a_factor(np.nan_to_num(own)):
        warn(
            f"n_components={posterior.layout.n_factors} may be too few: the series' "
            "own growth rates still move together. Raise it until n_identified_ falls "
            "short of it.",
            DataWarning,
        )


def warn_of_shrunk_loadings(posterior: Posterior, n_identified: int) -> None:
    """Name the series whose loadings the prior has pulled well below the data's."""
    pull = loading_pull(posterior.subsample())[:n_identified]
    shrunk = np.zeros(posterior.panel.n_series, dtype=bool)
    limit = LARGEST_PULL / (4 if posterior.panel.n_periods < FEWEST_PERIODS else 1)
    shrunk[posterior.scaling.live] = (pull > limit).any(axis=0)
    if shrunk.any():
        warn(
            f"The intervals of the loadings of {posterior.panel.name_series(shrunk)} "
            "lie too near zero, and their factors are too large to make up for it: "
            "with so many series for these periods, the prior outweighs the data on "
            "the factors' scale. Weaken it, as with loading_prior=(0.5, 1.0).",
            DataWarning,
        )
