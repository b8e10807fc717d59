"""Maximum likelihood estimation of a `FactorModel` by the EM algorithm.

The algorithm is that of Shumway and Stoffer (1982), as Banbura and Modugno (2014) apply
it to factor models with missing values. Each iteration maximises the expected log
likelihood of the data and the factors::

    E-step:  Q(theta) = E[log p(x, F; theta) | x; theta_k]
    M-step:  theta_{k+1} = argmax Q(theta)

These are equations B4 and B6 of Barigozzi and Luciani (2017). Elsewhere in this
package, Q is the covariance of the VAR's innovations.

The acceleration, and the check that the likelihood never falls, are additions to those
papers. They are in `acceleration`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.acceleration import Accelerator
from skfactor._numerics.statespace.e_step import PreparedPanel, e_step
from skfactor._numerics.statespace.m_step import Restrictions, m_step
from skfactor._numerics.statespace.model import FactorModel


class Estimate(NamedTuple):
    """The result of `run_em`."""

    model: FactorModel  # the estimated parameters
    log_likelihoods: Floats  # at the starting values, then after each iteration
    n_passes: int  # number of runs of the filter; the smoother runs at most as often
    converged: bool


def run_em(
    values: Floats,
    start: FactorModel,
    restrictions: Restrictions,
    *,
    max_iter: int,
    tol: float,
    accelerate: bool,
    report: Callable[[int, float], None] = lambda iteration, value: None,
    sample: PreparedPanel | None = None,
) -> Estimate:
    """Iterate EM on the (T, N) ``values``, from the parameters ``start``.

    It stops when the log likelihood gains less than ``tol`` per observation and
    iteration, or when no step raises it. This rule is ours: Barigozzi and Luciani
    (2017, Appendix B.1.4) use the relative change in the joint log likelihood of the
    data and the smoothed factors.

    ``report`` receives the number and the log likelihood of each iteration. Runs whose
    starting values have the same structure may share the ``sample`` that `prepare`
    returns.
    """
    panel = sample or prepare(values, start, restrictions)
    accelerator = Accelerator(
        values, panel, start, restrictions, extrapolate=accelerate
    )
    current = panel.evaluate(start)
    path, converged = [current.log_likelihood], False
    while len(path) <= max_iter and not converged:
        moments = e_step(current)
        updated = m_step(current.model, moments, panel.groups, restrictions)
        current = accelerator.next_iterate(current, updated, moments)

        path.append(current.log_likelihood)
        report(len(path) - 1, path[-1])
        recent = path[-1 - accelerator.convergence_window :]
        gain = (recent[-1] - recent[0]) / (len(recent) - 1) / panel.n_observations
        converged = accelerator.stalled or gain < tol
    return Estimate(current.model, np.array(path), 1 + accelerator.n_passes, converged)


def prepare(
    values: Floats, start: FactorModel, restrictions: Restrictions
) -> PreparedPanel:
    """Arrange a panel for the E-steps of all models with the structure of ``start``."""
    return PreparedPanel(values, start, restrictions.free_ar | (start.ar != 0))
