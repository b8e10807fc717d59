"""The two-step estimator of Doz, Giannone and Reichlin (2011).

Equation numbers are those of Solberger and Spanberg (2019), whose section 4 states the
estimator. The EM estimators take their starting values from the same components.
"""

from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.pca import (
    VARIANCE_FLOOR,
    Components,
    principal_components,
    residual_variances,
    short_periods,
)
from skfactor._numerics.statespace.em import run_em
from skfactor._numerics.statespace.m_step import Restrictions
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.smoothing import Smoothed, smooth_panel
from skfactor._numerics.statespace.weights import Influence
from skfactor._numerics.var import (
    fit_var,
    is_stable,
    lag_windows,
    largest_root,
    reduce_rank,
    select_order,
    shrink_roots,
)

# These constants are our own choices.
# The smoother re-estimates the factors, so the PCA may impute missing values roughly.
_IMPUTATION_TOLERANCE = 1e-6
_N_EM_STEPS = 3  # enough to remove most of the bias of the principal components


class TwoStepEstimate(NamedTuple):
    """The result of `estimate_two_step`."""

    model: FactorModel  # the state-space model of equations 15 and 16
    smoothed: Smoothed  # the factors F[t|T] and their covariances P[t|T]
    components: Components  # the principal components of equations 13 and 14
    unstable_root: float | None  # the OLS VAR's largest root, if it had to be shrunk


def estimate_two_step(
    values: Floats,
    influence: Influence,
    n_factors: int,
    order: int | str,
    *,
    max_order: int,
    n_shocks: int,
    homoskedastic: bool,
    robust: bool,
) -> TwoStepEstimate:
    """Estimate the factors of the standardised (T, N) ``values`` in two steps.

    The model, with the equation numbers of Solberger and Spanberg (2019), is::

        x[t] = Lambda F[t] + e[t],                     Var(e[t]) = Psi, diagonal  (15)
        F[t] = A_1 F[t-1] + ... + A_p F[t-p] + u[t],   Var(u[t]) = Q              (16)

    They write g, B+ and w for our F, A and u, and their Q is a rotation matrix. Their
    steps 1, 2 and 3 are steps 1a, 1b and 2 below.

    They estimate the parameters on the balanced part of the panel, and drop any series
    with a missing value inside it (their footnote 6). We keep all series, and impute
    the missing values. The weights in ``influence``, which downweight outliers, are
    ours too. If ``order`` names an information criterion, it chooses p (Remark 4.1).
    """
    period_weights, observation_weights = influence
    retained = influence.kept(values)  # observations with negligible weight are NaN

    # Step 1a (equations 13 and 14). Estimate Lambda and F by principal components.
    pca = first_components(retained, n_factors, influence)

    # Step 1b (equation 17). Estimate the VAR by OLS on those components.
    if isinstance(order, str):
        max_order = _largest_feasible_order(pca.factors, max_order)
        order = select_order(pca.factors, max_order, order, period_weights)
    check_var_rows(pca.factors, order)
    transition, covariance = fit_var(pca.factors, order, period_weights)

    # Step 1c (section 4.1). Psi holds the residual variances (model A4), or their mean
    # (model A3). On a balanced panel these variances are diag(S - Lambda Lambda'),
    # where S is the sample covariance of x. A small lower bound on them is ours.
    noise = residual_variances(retained, pca.factors, pca.loadings, observation_weights)
    if homoskedastic:
        observed = ~np.isnan(retained).all(axis=0)
        noise[observed] = noise[observed].mean()

    # Ours: an unstable VAR is shrunk until it is stationary, and Q may be singular.
    unstable_root = None if is_stable(transition) else largest_root(transition)
    model = FactorModel(
        loadings=pca.loadings,
        transition=shrink_roots(transition),
        shock_covariance=reduce_rank(covariance, n_shocks, pca.loadings),
        noise_variance=noise,
        ar=np.zeros(len(noise)),
        robust=robust,
    )

    # Step 2. Hold the parameters fixed, and re-estimate F with the Kalman smoother.
    return TwoStepEstimate(model, smooth_panel(values, model), pca, unstable_root)


def refined_by_em(values: Floats, start: FactorModel, n_shocks: int) -> FactorModel:
    """Take a few EM steps from a two-step estimate, to measure its bias.

    Principal components equal the factors plus an error, which biases their VAR as in
    an errors-in-variables regression. Maximum likelihood has no such bias. The result
    is in the basis in which its loadings are closest to those of ``start``. Any ``ar``
    of ``start`` is estimated too.
    """
    n_series, n_factors = start.loadings.shape
    restrictions = Restrictions(
        free_loadings=start.loadings != 0,
        tie=np.arange(n_series),
        free_ar=start.ar != 0,
        blocks=(n_factors,),
        n_shocks=n_shocks,
        noise_floor=VARIANCE_FLOOR * start.noise_variance,
        free_span=False,
    )
    model = run_em(
        values, start, restrictions, max_iter=_N_EM_STEPS, tol=0, accelerate=False
    ).model
    rotation = np.linalg.lstsq(model.loadings, start.loadings, rcond=None)[0]
    if np.linalg.matrix_rank(rotation) == n_factors:  # else a factor has no loadings
        model = model.rotated(np.linalg.inv(rotation))
    return model


def first_components(
    values: Floats, n_factors: int, influence: Influence | None = None
) -> Components:
    """Compute principal components, leaving out the periods that are short of data.

    The factors of such periods, as at a ragged edge, are too noisy for estimating a
    VAR, and are returned as NaN. This rule is ours.
    """
    dates = np.ones(len(values)) if influence is None else influence.dates
    pca = principal_components(
        values,
        n_factors,
        dates=dates,
        cells=None if influence is None else influence.within_dates(),
        skip_short=True,
        tol=_IMPUTATION_TOLERANCE,
    )
    pca.factors[short_periods(values, dates)] = np.nan
    return pca


def check_var_rows(factors: Floats, order: int) -> None:
    """Raise if too few periods would make the VAR's innovation covariance singular."""
    spare = _spare_rows(factors, order)
    if spare < 0:
        needed = factors.shape[1] * (order + 1)
        raise ValueError(
            f"factor_order={order} with {factors.shape[1]} factors needs at least "
            f"{needed} rows that have data and follow {order} such rows, but X has "
            f"{needed + spare}. Pass more rows, or lower factor_order or n_components."
        )


def _largest_feasible_order(factors: Floats, max_order: int) -> int:
    """Lower ``max_order`` until the sample is long enough to compare VAR orders.

    The longest VAR must have as many spare rows as coefficients in each equation.
    """
    n_periods, n_factors = factors.shape
    order = min(max_order, max(n_periods // (2 * n_factors), 1))
    while order > 1 and _spare_rows(factors, order) < n_factors * order:
        order -= 1
    check_var_rows(factors, order)
    return order


def _spare_rows(factors: Floats, order: int) -> int:
    """Count the usable rows beyond the ``r (p + 1)`` that a VAR(p) needs."""
    return len(lag_windows(factors[:, :1], order)) - factors.shape[1] * (order + 1)
