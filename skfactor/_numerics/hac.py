"""Sums of serially correlated terms: Newey and West's (1987) covariance."""

from skfactor._numerics.arrays import Floats
from skfactor._numerics.lags import moving_sums


def default_hac_lags(n_periods: int) -> int:
    """Newey and West's (1994) rule for the Bartlett window."""
    return int(4 * (n_periods / 100) ** (2 / 9))


def hac_covariance(scores: Floats, n_lags: int) -> Floats:
    """The covariance of the sum over t of (..., T, k) scores, as (..., k, k).

    It is sum_ts w(t - s) u_t u_s' with w(j) = max(0, 1 - |j| / (n_lags + 1)). That
    window counts the runs of n_lags + 1 periods that hold both t and s, so one product
    of moving sums gives it, whatever the number of lags. Scores are not demeaned.
    """
    width = n_lags + 1
    sums = moving_sums(scores, width, n_lags, axis=-2)
    return sums.swapaxes(-1, -2) @ sums / width
