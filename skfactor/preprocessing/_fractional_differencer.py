"""Fractional differences, computed by FFT (Jensen and Nielsen 2014)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.fractional import (
    DETERMINISTIC,
    Deterministic,
    fit_deterministic,
    fractional_difference,
    fractional_integral,
    fractional_weights,
)
from skfactor._numerics.lags import (
    complete,
    interpolate_before,
    last_seen,
    missing_run_lengths,
    shift,
)
from skfactor._numerics.memory import (
    METHODS,
    PENALTIES,
    WIDE_BOUNDS,
    allow_for_dynamics,
    series_memory,
)
from skfactor._panel.checks import check_choice, check_number
from skfactor._panel.diagnostics import (
    MAX_ORDER,
    check_bounds,
    warn_if_drifting,
    warn_of_failures,
)
from skfactor._panel.holidays import TradingTime
from skfactor._panel.panel import Panel
from skfactor._panel.types import Column, Label, Output, Table
from skfactor.preprocessing._base import (
    Preprocessor,
    has_missing_lag,
    warn_if_low_frequency,
    warn_if_not_inverted,
    warn_of_initial_values,
)

# The highest order at which missing lags are interpolated, which is our own choice.
# Above it the filter is closer to a second difference, which interpolation sets to 0.
_MAX_INTERPOLATED_ORDER = 1.5


class FractionalDifferencer(Preprocessor):
    r"""Take fractional differences of each series, of a given or estimated order.

    The output is

    .. math::
        z_{it} = (1 - L)^{d_i} u_{it} = \sum_{j \ge 0} \pi_j(d_i) u_{i,t-j},
        \qquad u_{it} = x_{it} - \mu_i - \beta_i t,

    with :math:`\pi_0 = 1` and :math:`\pi_j(d) = \pi_{j-1}(d) (j - 1 - d) / j`. Here
    :math:`d_i` is ``memory_``, :math:`\mu_i` is ``level_`` and :math:`\beta_i` is
    ``drift_``. The sum stops at the series' first observation, so no rows are lost. It
    is computed by FFT in :math:`O(T \log T)` operations.

    Parameters
    ----------
    memory : {"css", "elw"}, float, dict or array-like, default="css"
        The memory parameter, :math:`d`. "css" (conditional sum of squares) and "elw"
        (exact local Whittle) estimate it for each series, as
        `skfactor.stats.estimate_memory` does. A number applies to all series. A dict or
        Series gives each series' value by name, and an array by position.
    memory_bounds : pair of float, default=(-1.0, 2.5)
        Lower and upper bounds on the estimates of :math:`d`.
    deterministic : {"level", "drift", "first", "none"}, default="level"
        What is subtracted before filtering: an estimated level, an estimated level and
        drift, the first observation, or nothing.

    Attributes
    ----------
    memory_ : Series of shape (n_series,)
        The orders used.
    memory_std_ : Series of shape (n_series,)
        Their standard errors, which include the bias from any short-run dynamics that
        are found; 0 if the orders were given.
    level_, drift_ : ndarray of shape (n_series,)
        The linear trend that is subtracted: its value in the first training period, and
        its slope.
    n_warmup_ : int
        Always 0.

    See Also
    --------
    Differencer : Takes differences of integer order.
    FractionalGPC : Estimates factors from fractionally integrated series.
    skfactor.stats.estimate_memory : Estimates the memory parameter of each series.

    Notes
    -----
    Missing lags are interpolated linearly. Above order 1.5, the two values after a run
    of missing values are NaN.

    References
    ----------
    Jensen, A. N. and Nielsen, M. Ø. (2014), "A fast fractional difference algorithm",
    Journal of Time Series Analysis, 35(5), 428-436.

    Examples
    --------
    >>> from skfactor import FractionalDifferencer
    >>> half = FractionalDifferencer(0.5, deterministic="none")
    >>> differences = half.fit_transform([[1.0], [2.0], [4.0]])
    >>> differences.ravel()
    array([1.   , 1.5  , 2.875])
    >>> half.inverse_transform(differences).ravel()
    array([1., 2., 4.])
    """

    _cold_start_cost = "the filter restarts from the first training level"

    def __init__(
        self,
        memory: str | float | Mapping[Label, float] | Sequence[float] = "css",
        *,
        memory_bounds: tuple[float, float] = WIDE_BOUNDS,
        deterministic: Deterministic = "level",
    ) -> None:
        self.memory = memory
        self.memory_bounds = memory_bounds
        self.deterministic = deterministic

    def _fit(self, panel: Panel, y: Column | None) -> None:
        check_choice("deterministic", self.deterministic, DETERMINISTIC)
        bounds = check_bounds("memory_bounds", self.memory_bounds)
        if isinstance(self.memory, str) and self.memory in METHODS:
            method, terms = self.memory, self.deterministic
            found = series_memory(panel.values, method, bounds, terms)
            orders, std = allow_for_dynamics(
                panel.values, found, terms, PENALTIES[method]
            )
            warn_of_failures(
                orders,
                panel.columns,
                bounds,
                "memory_bounds",
                "set to 0",
                type(self).__name__,
            )
            warn_if_drifting(panel, method, bounds, terms)
            orders = np.nan_to_num(orders)
        else:
            orders, std = self._given_orders(panel), np.zeros(panel.n_series)
        self.memory_ = pd.Series(orders, panel.columns, name="memory")
        self.memory_std_ = pd.Series(std, panel.columns, name="std")
        self.level_, self.drift_ = fit_deterministic(
            panel.values, orders, self.deterministic
        )
        self.n_warmup_ = 0
        warn_if_low_frequency(panel, orders != 0)

    def _given_orders(self, panel: Panel) -> Floats:
        """Validate the user's ``memory``, and return one order per series."""
        given = self.memory
        if isinstance(given, Mapping | pd.Series):
            listed = panel.positions(list(given.keys()), "memory")
            absent = np.setdiff1d(np.arange(panel.n_series), listed)
            if len(absent):
                raise ValueError(
                    f"memory has no order for {panel.name_series(absent)}."
                )
            by_position = dict(zip(listed, dict(given).values(), strict=True))
            orders = [by_position[position] for position in range(panel.n_series)]
        else:
            entries = np.array(given, dtype=object)
            orders = list(entries if entries.ndim else np.tile(entries, panel.n_series))
        if len(orders) != panel.n_series:
            raise ValueError(
                f"memory holds {len(orders)} orders for {panel.n_series} series."
            )
        for order in orders:
            check_number("memory", order, -MAX_ORDER, MAX_ORDER, also=METHODS)
        return np.array(orders, dtype=float)

    def _line(self, panel: Panel) -> Floats:
        """Return the deterministic trend in the periods of the panel, (T, N)."""
        return self.level_ + np.outer(panel.periods, self.drift_)

    def _transform(self, panel: Panel) -> Floats:
        trading = TradingTime(panel.values, panel.calendar)
        deviations = trading.remove_holidays(panel.values - self._line(panel))
        differences = fractional_difference(deviations, self.memory_.to_numpy())
        differences[self._lacks_lags(deviations)] = np.nan
        return trading.restore_holidays(differences)

    def _lacks_lags(self, values: Floats) -> Bools:
        """Flag the two periods after each gap, in series with d above 1.5.

        There the output would mostly reflect the linear interpolation of the gap.
        """
        gap_lengths = missing_run_lengths(values).astype(float)
        follows = (shift(gap_lengths, 1) > 0) | (shift(gap_lengths, 2) > 0)
        return follows & (self.memory_.to_numpy() > _MAX_INTERPOLATED_ORDER)

    def _lagged(self) -> Bools:
        return self.memory_.to_numpy() != 0

    def _spans_gap(self, missing: Bools) -> Bools:
        # The lags up to the order, rounded up, have most of the filter's weight.
        return has_missing_lag(missing, np.ceil(self.memory_.to_numpy()).astype(int))

    def _complete(self, panel: Panel, paths: Floats) -> Floats:
        line, trading = self._line(panel), TradingTime(panel.values, panel.calendar)
        deviations = trading.complete(self._fill, panel.values - line, paths)
        return deviations + line[-paths.shape[1] :]

    def _fill(self, known: Floats, paths: Floats) -> Floats:
        # The filter treats a series as 0 before its first observation, so zeros are
        # prepended to supply all its lags.
        n_rows, not_started = paths.shape[1], last_seen(~np.isnan(known)) < 0
        started = np.where(not_started, 0, interpolate_before(known, n_rows))
        weights = -fractional_weights(self.memory_.to_numpy(), len(known))[1:].T
        result = complete(np.vstack([np.zeros(known.shape), started]), paths, weights)
        return np.where(not_started[-n_rows:], np.nan, result)

    def inverse_transform(self, X: Table, *, history: Table | None = None) -> Output:
        """Recover the original series by fractional integration.

        The result is exact. If d is at most 1.5, that also holds after missing values.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            Differences, as `transform` returns them. Dated rows continue from the
            training rows before them.
        history : DataFrame of shape (n_earlier, n_series), optional
            The undifferenced rows between the training data and ``X``.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_series)
        """
        panel, past = self._new_panel(X), self._panel_or_history(history)
        panel, orders = panel.after(past), self.memory_.to_numpy()
        first, line = int(panel.rows.min()), self._line(panel)
        known = np.full(line.shape, np.nan)
        if panel.start == past.start:
            known[: past.n_periods] = past.values[: panel.n_periods]
        # The rows before X, and those just after a gap, take their differences from the
        # known values.
        trading = TradingTime(np.fmax(panel.values, known), panel.calendar)
        deviations = trading.remove_holidays(known - line)
        borrowed = trading.remove_holidays(np.indices(line.shape)[0]) < first
        borrowed |= self._lacks_lags(deviations)
        differences = np.where(
            borrowed,
            fractional_difference(deviations, orders),
            trading.remove_holidays(panel.values),
        )
        rebuilt = fractional_integral(differences, orders)
        lost = self._lacks_lags(differences) & np.isnan(deviations)
        rebuilt[lost.cumsum(axis=0) > 0] = np.nan
        values = trading.restore_holidays(rebuilt) + line
        if panel.is_placed_by(past):
            warn_of_initial_values(panel, known, values, self._lagged())
        warn_if_not_inverted(panel, values)
        return panel.wrap(values, self._history.columns)
