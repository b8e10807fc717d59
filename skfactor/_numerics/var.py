"""Vector autoregressions without a constant: the fit, the roots, the moments."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skfactor._numerics.arrays import Floats

# A stationary model keeps its roots this far inside the unit circle.
LARGEST_ROOT = 0.999


class Var(NamedTuple):
    """``y[t] = transition @ (y[t-1], ..., y[t-p]) + shock``."""

    transition: Floats  # (r, r * p), lag 1 first
    covariance: Floats  # (r, r), of the shocks


def lag_windows(values: Floats, order: int) -> Floats:
    """Rows ``(y[t], y[t-1], ..., y[t-order])`` for each t that has no NaN in them."""
    n_rows = max(len(values) - order, 0)
    windows = np.hstack([values[order - lag :][:n_rows] for lag in range(order + 1)])
    return windows[~np.isnan(windows).any(axis=1)]


def fit_var(values: Floats, order: int, dates: Floats | None = None) -> Var:
    """Least squares on the rows that have all their lags; see `window_moments`."""
    return var_from_moments(window_moments(values, order, dates)[0], values.shape[1])


def window_moments(
    values: Floats, order: int, dates: Floats | None
) -> tuple[Floats, float]:
    """The second moments of the `lag_windows`, and their number.

    With weights on ``dates`` a window counts as its least date does, so that an extreme
    date has no hold on the VAR as a lag either.
    """
    windows = lag_windows(values, order)
    weights = np.ones(len(windows))
    if dates is not None and (dates != 1).any():
        weights = lag_windows((dates + 0 * values.sum(axis=1))[:, None], order).min(
            axis=1
        )
    return (windows.T * weights) @ windows / weights.sum(), float(weights.sum())


def var_from_moments(moments: Floats, size: int) -> Var:
    """Least squares from the second moments of the rows of `lag_windows`."""
    transition = moments[:size, size:] @ symmetric_inverse(moments[size:, size:])
    return Var(transition, shock_moments(moments, transition))


def shock_moments(moments: Floats, transition: Floats) -> Floats:
    """Second moments of the shocks that a transition matrix implies."""
    size = len(transition)
    cross = moments[:size] - transition @ moments[size:]
    covariance = cross[:, :size] - cross[:, size:] @ transition.T
    return (covariance + covariance.T) / 2


def symmetric_inverse(matrix: Floats) -> Floats:
    """Pseudo-inverse of a positive semi-definite matrix."""
    inverse, failed = lapack.dposv(matrix, np.eye(len(matrix)), lower=True)[1:]
    if not failed and matrix.trace() * inverse.trace() < 1e10:  # well conditioned
        return inverse
    eigenvalues, vectors = np.linalg.eigh(matrix)
    eigenvalues[eigenvalues <= 1e-13 * max(eigenvalues[-1], 0)] = np.inf
    return (vectors / eigenvalues) @ vectors.T


def select_order(
    values: Floats, max_order: int, criterion: str, dates: Floats | None = None
) -> int:
    """The order from 1 to ``max_order`` with the least AIC or BIC, on common rows."""
    (moments, n_rows), size = window_moments(values, max_order, dates), values.shape[1]
    penalty = (2.0 if criterion == "aic" else np.log(n_rows)) * size**2 / n_rows
    scores = []
    for order in range(1, max_order + 1):
        width = size * (order + 1)
        covariance = var_from_moments(moments[:width, :width], size).covariance
        scores.append(np.linalg.slogdet(covariance)[1] + penalty * order)
    return int(np.argmin(scores)) + 1


def companion(transition: Floats) -> Floats:
    """The square transition matrix of the stacked lags."""
    size, width = transition.shape
    matrix = np.eye(width, k=-size)
    matrix[:size] = transition
    return matrix


def largest_root(transition: Floats) -> float:
    """The largest modulus among the companion matrix's eigenvalues."""
    return float(np.abs(np.linalg.eigvals(companion(transition))).max())


def is_stable(transition: Floats, limit: float = LARGEST_ROOT) -> bool:
    """Whether no root exceeds the limit.

    A power with a norm below 1 proves it, in a tenth of the time that the roots take.
    """
    power = companion(transition) / limit
    for _ in range(10):
        if (square := np.vdot(power, power)) < 1:
            return True
        if square > 1e100:
            break
        power = power.dot(power)
    return largest_root(transition) <= limit


def shrink_roots(transition: Floats, limit: float = LARGEST_ROOT) -> Floats:
    """Scale all roots by one factor, if that is needed to bring them within limit."""
    if is_stable(transition, limit):
        return transition
    root, (size, width) = largest_root(transition), transition.shape
    return transition * (limit / root) ** (1 + np.arange(width) // size)


def solve_lyapunov(matrix: Floats, source: Floats) -> Floats:
    """``sum_k matrix^k @ source @ matrix'^k`` for a stable matrix, by doubling."""
    total = source
    for _ in range(60):
        total = total + matrix.dot(total).dot(matrix.T)  # quicker to call than @
        matrix = matrix.dot(matrix)
        if np.vdot(matrix, matrix) < 1e-18:
            break
    return (total + total.T) / 2


def stationary_covariance(var: Var) -> Floats:
    """Covariance of the stacked lags ``(y[t], ..., y[t-p+1])`` of a stable VAR."""
    size, width = var.transition.shape
    source = np.zeros((width, width))
    source[:size, :size] = var.covariance
    return solve_lyapunov(companion(var.transition), source)


def covariance_root(covariance: Floats, rank: int | None = None) -> Floats:
    """H with ``H @ H.T`` the closest matrix of that rank, largest column first."""
    eigenvalues, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0)))[:, ::-1][:, :rank]


def reduce_rank(
    covariance: Floats, rank: int, loadings: Floats | None = None
) -> Floats:
    """Keep the ``rank`` shocks that move ``loadings @ y`` most, or by default y."""
    if rank >= len(covariance):
        return covariance
    root = covariance_root(covariance)
    effects = root if loadings is None else loadings @ root
    root = root @ np.linalg.eigh(effects.T @ effects)[1][:, -rank:]
    return root @ root.T
