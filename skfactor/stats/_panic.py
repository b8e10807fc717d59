"""Bai and Ng's (2004) unit-root tests on factors and idiosyncratic components."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn.exceptions import ConvergenceWarning

from skfactor._numerics.arrays import Floats
from skfactor._numerics.panic import (
    Method,
    default_lags,
    idiosyncratic_tests,
    mq_tests,
    pooled_statistic,
    split_levels,
)
from skfactor._numerics.unit_root import MIN_LENGTH, adf_tests
from skfactor._panel.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    warn,
)
from skfactor._panel.labels import factor_names
from skfactor._panel.panel import as_panel
from skfactor._panel.summary import Summary
from skfactor._panel.types import Table
from skfactor.exceptions import MissingDataWarning


@dataclass(frozen=True, repr=False, eq=False)
class PanicResult:
    """The results of `panic`. Every null hypothesis is a unit root.

    Attributes
    ----------
    n_trends : int
        Number of stochastic trends among the factors.
    factor_tests : DataFrame
        ``statistic`` and ``p_value`` for each number of trends that was tested.
    idiosyncratic_tests : DataFrame of shape (n_series, 4)
        ``statistic``, ``p_value``, ``n_lags`` and ``n_obs`` for each series.
    pooled_statistic, pooled_p_value : float
        The test that all idiosyncratic components have a unit root.
    factors : DataFrame of shape (n_periods, n_components)
        The cumulated principal components of the first differences.
    idiosyncratic : DataFrame of shape (n_periods, n_series)
        The idiosyncratic components, in the data's units, starting from zero.
    """

    n_trends: int
    factor_tests: pd.DataFrame
    idiosyncratic_tests: pd.DataFrame
    pooled_statistic: float
    pooled_p_value: float
    factors: pd.DataFrame
    idiosyncratic: pd.DataFrame

    def _summary(self) -> Summary:
        pvalues = self.idiosyncratic_tests["p_value"].dropna()
        facts = {
            "Common trends": f"{self.n_trends} among {self.factors.shape[1]} factors",
            "Idiosyncratic unit roots rejected at 5%": (
                f"{(pvalues <= 0.05).sum()} of {len(pvalues)}"
            ),
            "Pooled statistic": self.pooled_statistic,
            "Pooled p-value": self.pooled_p_value,
        }
        tables = {"Factor tests": self.factor_tests} if len(self.factor_tests) else {}
        return Summary("PANIC", facts, tables)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()


def panic(
    X: Table,
    n_components: int = 1,
    *,
    trend: bool = False,
    n_lags: int | str = "auto",
    method: Method = "mqc",
    alpha: float = 0.05,
) -> PanicResult:
    """Test whether a panel's unit roots are common, idiosyncratic or both.

    Factors are estimated from first differences, which is valid whether or not the
    idiosyncratic components are stationary. Both are then cumulated and tested.

    Parameters
    ----------
    X : DataFrame or array-like of shape (n_periods, n_series)
        The panel in levels or log levels, with one row per period and one column per
        series. Missing values are allowed.
    n_components : int, default=1
        Number of factors; 0 tests the series themselves.
    trend : bool, default=False
        Whether each series has a linear trend as well as a constant.
    n_lags : int or "auto", default="auto"
        Lags in the Dickey-Fuller regressions and in the MQ test's correction. "auto"
        is ``4 (min(n_periods, n_series) / 100)^(1/4)``. Short series get fewer.
    method : {"mqc", "mqf"}, default="mqc"
        How the test on several factors treats their short-run dynamics: by a kernel
        correction or by a VAR filter. The kernel corrects only in part, so its p-values
        come from a sieve bootstrap with up to ``n_lags`` lags, chosen by the AIC. A
        single factor gets a Dickey-Fuller test.
    alpha : float, default=0.05
        Size of the tests that determine ``n_trends``.

    Returns
    -------
    PanicResult
        With ``n_trends``, ``factor_tests``, ``idiosyncratic_tests``,
        ``pooled_statistic``, ``pooled_p_value``, ``factors`` and ``idiosyncratic``.

    Notes
    -----
    The pooled test assumes that the idiosyncratic components are independent of one
    another. The other tests do not. A series with under 15 observations, or one that is
    constant, linear or fitted exactly by the factors, gets NaN and is left out of the
    pooled test. A series with missing values is tested as if its observations were
    consecutive.

    The Dickey-Fuller p-values are interpolated in simulated quantiles, and extrapolated
    below 0.0002. The MQ p-values come from simulations with a fixed seed: 2,000 random
    walks, or 1,000 bootstrap samples if "mqc" finds short-run dynamics. So the smallest
    is 0.0005 or 0.001.

    References
    ----------
    Bai and Ng (2004), "A PANIC attack on unit roots and cointegration".

    Examples
    --------
    >>> import numpy as np
    >>> from skfactor.stats import panic
    >>> rng = np.random.default_rng(0)
    >>> walk = rng.standard_normal((200, 1)).cumsum(axis=0)
    >>> result = panic(walk * rng.normal(size=30) + rng.standard_normal((200, 30)))
    >>> result.n_trends, result.pooled_p_value < 0.01
    (1, True)
    """
    check_integer("n_components", n_components, 0)
    check_flag("trend", trend)
    check_integer("n_lags", n_lags, 0, also=("auto",))
    check_choice("method", method, ("mqc", "mqf"))
    check_number("alpha", alpha, 0, 1)
    panel = as_panel(X)
    needed = max(MIN_LENGTH, 4 * n_components)
    if len(panel.rows) < needed or panel.n_series <= n_components:
        raise ValueError(
            f"With n_components={n_components}, panic needs at least {needed} rows and "
            f"{n_components + 1} series; X has {len(panel.rows)} and {panel.n_series}."
        )
    lags = default_lags(*panel.values.shape) if n_lags == "auto" else int(n_lags)

    parts = split_levels(panel.values, n_components, trend)
    tests = idiosyncratic_tests(parts, lags, trend)
    tested = ~np.isnan(tests.statistic)
    reason = (
        f"a test needs {MIN_LENGTH} observations, and variation that the factors and "
        "a trend do not explain exactly."
    )
    if not tested.any():
        raise ValueError(f"No series can be tested: {reason}")
    if not tested.all():
        warn(
            f"Series {panel.name_series(~tested)} get NaN: {reason}", MissingDataWarning
        )
    if not parts.converged:
        warn(
            "The factors did not converge. Drop series that are mostly missing, or "
            "lower n_components.",
            ConvergenceWarning,
        )

    factor_tests = _test_factors(parts.factors, lags, trend, method, alpha)
    not_rejected = factor_tests.index[factor_tests["p_value"] > alpha]
    pooled = pooled_statistic(tests.log_pvalue[tested])
    table = {
        "statistic": tests.statistic,
        "p_value": np.exp(tests.log_pvalue),
        "n_lags": tests.n_lags,
        "n_obs": (~np.isnan(panel.values)).sum(axis=0),
    }
    return PanicResult(
        n_trends=int(max(not_rejected, default=0)),
        factor_tests=factor_tests,
        idiosyncratic_tests=pd.DataFrame(table, panel.columns),
        pooled_statistic=pooled,
        pooled_p_value=float(ndtr(-pooled)),
        factors=panel.frame(parts.factors, factor_names(n_components)),
        idiosyncratic=panel.frame(parts.idiosyncratic),
    )


def _test_factors(
    factors: Floats, n_lags: int, trend: bool, method: Method, alpha: float
) -> pd.DataFrame:
    """Test one factor by ADF, or several by the sequence of MQ tests."""
    factors = factors[~np.isnan(factors).any(axis=1)]
    n_periods, count = factors.shape
    rows = []
    if count == 1:
        test = adf_tests(factors, n_lags, "trend" if trend else "constant")
        rows = [(1, test.statistic[0], np.exp(test.log_pvalue[0]))]
    elif count:
        # The VAR filter spends `count` coefficients on each lag.
        n_lags = min(n_lags, n_periods // (4 * count if method == "mqf" else 4))
        try:
            rows = mq_tests(
                factors, method, n_lags, trend, alpha, bootstrap=method == "mqc"
            )
        except np.linalg.LinAlgError:
            rows = [(count, np.nan, np.nan)]
    table = pd.DataFrame(rows, columns=["n_trends", "statistic", "p_value"])
    if table.isna().any(axis=None):
        raise ValueError(
            "The factors are exact functions of their lags, so they cannot be tested. "
            "Remove deterministic series from X, or lower n_components or n_lags."
        )
    return table.set_index("n_trends")
