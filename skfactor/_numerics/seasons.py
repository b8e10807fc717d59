r"""Regression on seasonal cycles, with one test for whether a series has them.

The model of a series is

.. math::
    x_t = a + b t + \sum_c s_c(t) + z_t' \gamma + u_t, \qquad
    s_c(t) = \sum_j \alpha_{cj} \cos(j \phi_{ct}) + \beta_{cj} \sin(j \phi_{ct}),

where :math:`\phi_{ct}` is the phase of period t in cycle c, :math:`z_t` holds known
regressors, and :math:`u_t` is serially correlated and may have a unit root. With all
its harmonics, a cycle is equivalent to a dummy for each season. `fit_seasons` is the
top function.

The constants below are our choices. ``examples/replications/seasons.py`` measures the
size, the power and the out-of-sample error that they give.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.special import fdtrc

from skfactor._numerics.arrays import Bools, Floats, Ints

SIGNIFICANCE = 0.001  # per series; strict, because a panel has many series
# A cycle of at most this many seasons keeps all its harmonics.
_MAX_FREE_SEASONS = 24
# A sample must span 3 cycles, or 1.5 if a cycle has at least 48 rows.
_MIN_CYCLES, _MIN_LONG_CYCLES, _LONG_CYCLE_ROWS = 3.0, 1.5, 48
_OBSERVATIONS_PER_COEFFICIENT = 3
# The information criterion's penalty per coefficient lies between Akaike's 2 and the
# Hannan-Quinn penalty of a few thousand observations.
_PENALTY = 3.0
_HUBER_THRESHOLD = 3.0  # in standard deviations of the innovations
_MAX_REWEIGHTINGS, _DRIFT_REWEIGHTINGS = 12, 4
# A unit root is rejected only beyond this Dickey-Fuller t-statistic. The 1% critical
# value is about -4, and estimated low-frequency waves move it further out.
_UNIT_ROOT_BOUND = -6.0
_SMOOTHING_RATES = np.array([0.1, 0.2, 0.35, 0.5, 0.7])
_MIN_BLOCKS, _MAX_BLOCKS = 4, 40  # of the sample, between which a pattern may change
_MIN_DRIFT_GAIN = 10.0  # fall in the sum of squares, in innovation variances
_ROUNDING = 1e-9  # relative size of an innovation that is rounding error


class Cycle(NamedTuple):
    """A seasonal cycle. A period's position in it lies in ``[0, n_seasons)``."""

    name: str | int  # "day", "week", "year", or a number of rows
    n_seasons: int  # between whole positions, the pattern is interpolated linearly
    n_rows: float  # its length in rows
    harmonics: tuple[int, ...]  # the j that its pattern may have, in rising order

    @property
    def min_cycles(self) -> float:
        """The number of cycles that a series must span for an estimate."""
        return _MIN_LONG_CYCLES if self.n_rows >= _LONG_CYCLE_ROWS else _MIN_CYCLES

    def fits_in(self, n_rows: float) -> bool:
        """Whether so many consecutive rows are enough to estimate the pattern."""
        return n_rows + 0.5 >= self.min_cycles * self.n_rows

    def basis(self) -> Floats:
        """Return the (n_seasons, k) cosines and sines, ordered by harmonic."""
        turns = np.outer(np.arange(self.n_seasons), self.harmonics) / self.n_seasons
        angles = 2 * np.pi * turns
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=2)
        waves = waves.reshape(self.n_seasons, -1)
        # The sine of the highest possible harmonic is zero in every season.
        return waves[:, :-1] if 2 * self.harmonics[-1] == self.n_seasons else waves

    def dummies(self, positions: Floats) -> sparse.csr_array:
        """Return the (T, n_seasons) weights that interpolate a pattern at positions."""
        below = np.floor(positions).astype(np.intp)
        above = positions - below
        seasons = np.c_[below, below + 1].ravel() % self.n_seasons
        starts = np.arange(0, len(seasons) + 1, 2)
        weights = sparse.csr_array(
            (np.c_[1 - above, above].ravel(), seasons, starts),
            shape=(len(positions), self.n_seasons),
        )
        weights.eliminate_zeros()
        return weights


class Pattern(NamedTuple):
    """The estimated pattern of one cycle in each series, as a function of time."""

    cycle: Cycle
    coefficients: Floats  # (n_changes + 1, k, N) on `Cycle.basis`, the latest last
    changes: Ints  # (n_changes,) the periods at which the next coefficients take over

    def at(self, positions: Floats, periods: Ints) -> Floats:
        """Return the (T, N) seasonal terms of periods at these positions."""
        dummies, basis = self.cycle.dummies(positions), self.cycle.basis()
        block = np.searchsorted(self.changes, periods, side="right")
        terms = np.empty((len(periods), self.coefficients.shape[2]))
        for b in np.unique(block):
            rows = np.flatnonzero(block == b)
            terms[rows] = dummies[rows] @ (basis @ self.coefficients[b])
        return terms


class SeasonalFit(NamedTuple):
    """The seasonal patterns of N series in C cycles."""

    patterns: tuple[Pattern, ...]  # zero where ``adjusted`` is False
    effects: Floats  # (n_regressors, N) coefficients of the known regressors
    p_values: Floats  # (C, N), each times C (Bonferroni); NaN if too few observations
    adjusted: Bools  # (C, N)


def fit_seasons(
    values: Floats,
    cycles: Sequence[Cycle],
    positions: Sequence[Floats],
    regressors: Floats | None = None,
    *,
    significance: float = SIGNIFICANCE,
    rows_per_year: float = 0.0,
) -> SeasonalFit:
    """Estimate and test the seasonal patterns of each column of a (T, N) panel.

    For each series, which may be stationary or integrated and have missing values:

    1. All harmonics are estimated by GLS with AR(1) errors (Prais and Winsten 1954),
       and outlying innovations are winsorised (Huber 1964).
    2. Each cycle is tested in turn, and dropped unless its p-value is at most
       ``significance``. A long cycle keeps the number of harmonics that minimises an
       information criterion.
    3. A pattern is allowed to drift if exponential smoothing of the earlier cycles
       predicts the later ones better than the stable pattern does.

    ``positions`` has each period's position in each cycle. ``regressors`` is (T, m)
    and has no missing values. ``rows_per_year`` is 0 for rows without dates.
    """
    n_periods, n_series = values.shape
    regressors = np.empty((n_periods, 0)) if regressors is None else regressors
    design = _Design(cycles, positions, regressors)
    ends = [_block_ends(cycle, n_periods) for cycle in cycles]
    paths: list[dict[int, Floats]] = [{} for _ in cycles]
    stable = np.zeros((design.basis.shape[1], n_series))
    p_values = np.full((len(cycles), n_series), np.nan)
    adjusted = np.zeros(p_values.shape, dtype=bool)

    for i, series in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(series))
        orders = design.largest_orders(rows)
        if len(rows) <= len(design.columns(orders)) + 2:
            continue
        if np.ptp(series[rows]) <= _ROUNDING * np.abs(series[rows]).max():
            p_values[np.array(orders) > 0, i] = 1.0
            continue
        regression = _Regression(design, rows, series[rows], orders)  # step 1
        for c in np.flatnonzero(orders).tolist():  # step 2
            p_value, best = _test_cycle(regression, orders, c)
            p_values[c, i] = min(len(cycles) * p_value, 1.0)
            adjusted[c, i] = p_values[c, i] <= significance
            orders[c] = best if adjusted[c, i] else 0
        coefficients = regression.solve(orders)
        stable[:, i] = coefficients * regression.scale
        for c in np.flatnonzero(orders).tolist():  # step 3
            columns = design.starts[c] + np.arange(orders[c])
            drift = _pattern_drift(
                regression, coefficients, columns, ends[c], rows_per_year
            )
            if drift is not None:
                paths[c][i] = drift * regression.scale

    patterns = []
    for c, cycle in enumerate(cycles):
        changes = ends[c] if paths[c] else ends[c][:0]
        own = stable[design.starts[c] : design.starts[c + 1]]
        path = np.repeat(own[None], len(changes) + 1, axis=0)
        for i, drift in paths[c].items():
            path[:, : drift.shape[1], i] += drift
        patterns.append(Pattern(cycle, path, changes))
    effects = stable[design.starts[-1] : -2] / design.regressor_scale[:, None]
    return SeasonalFit(tuple(patterns), effects, p_values, adjusted)


def seasonal_shares(standardized: Floats, season: Ints, n_seasons: int) -> Floats:
    """Return the adjusted R-squared of each series on a dummy for each season.

    It is cheap, so it serves to pick the series that are worth testing. Values are
    winsorised, so that one outlier does not pass for a season.
    """
    missing = np.flatnonzero(np.isnan(standardized))
    values = standardized.clip(-_HUBER_THRESHOLD, _HUBER_THRESHOLD)
    values.flat[missing], (n_periods, n_series) = 0.0, values.shape
    rows, series = np.divmod(missing, n_series)
    lost = np.bincount(season[rows] * n_series + series, minlength=n_seasons * n_series)
    counts = np.bincount(season, minlength=n_seasons)[:, None]
    counts = counts - lost.reshape(n_seasons, n_series)
    dummies = (np.ones(n_periods), season, np.arange(n_periods + 1))
    sums = sparse.csc_array(dummies, shape=(n_seasons, n_periods)) @ values
    n, k = counts.sum(axis=0), (counts > 0).sum(axis=0)
    squares = np.einsum("ti,ti->i", values, values)
    with np.errstate(divide="ignore", invalid="ignore"):
        total = squares - sums.sum(axis=0) ** 2 / n
        within = (squares - (sums**2 / counts.clip(1)).sum(axis=0)).clip(0)
        share = 1 - within / (n - k) / (total / (n - 1))
    return np.where((k > 1) & (n > k) & (total > 0), share, 0.0)


class _Design:
    """The regressors that all series share, as the product ``dummies @ basis``.

    Its columns are each cycle's harmonics, the known regressors, a constant and a
    trend. The factor with T rows is sparse, so the cost is linear in T however many
    harmonics there are. An *order* is the number of a cycle's columns that are in use.
    """

    def __init__(
        self, cycles: Sequence[Cycle], positions: Sequence[Floats], regressors: Floats
    ) -> None:
        n_periods = len(regressors)
        self.cycles, self.positions = cycles, positions
        largest = np.abs(regressors).max(axis=0, initial=0)
        self.regressor_scale = np.where(largest > 0, largest, 1.0)
        trend = np.c_[np.ones(n_periods), np.linspace(-1, 1, n_periods)]
        others = np.c_[regressors / self.regressor_scale, trend]
        dummies = [c.dummies(at) for c, at in zip(cycles, positions, strict=True)]
        bases = [cycle.basis() for cycle in cycles]
        self.dummies = sparse.hstack([*dummies, sparse.csr_array(others)], "csr")
        self.basis = linalg.block_diag(*bases, np.eye(others.shape[1]))
        self.starts = np.cumsum([0] + [basis.shape[1] for basis in bases])

    def largest_orders(self, rows: Ints) -> list[int]:
        """Return the order of each cycle that a series observed in ``rows`` allows."""
        orders = [0] * len(self.cycles)
        if len(rows) < 2:
            return orders
        span = np.ptp(rows) + np.diff(rows).min()
        most = len(rows) // _OBSERVATIONS_PER_COEFFICIENT
        for c, cycle in enumerate(self.cycles):
            n_seen = self.n_seasons_seen(c, rows)
            if cycle.fits_in(span) and n_seen > 1:
                n_columns = int(self.starts[c + 1] - self.starts[c])
                if cycle.n_seasons > _MAX_FREE_SEASONS:
                    orders[c] = min(n_columns, most // 2 * 2)
                elif n_seen <= most:
                    orders[c] = n_columns
        return orders

    def n_seasons_seen(self, c: int, rows: Ints) -> int:
        """Return the number of seasons of cycle ``c`` that ``rows`` fall in."""
        return int((np.bincount(self.positions[c][rows].astype(np.intp)) > 0).sum())

    def columns(self, orders: Sequence[int]) -> Ints:
        """Return the columns of the model with these orders."""
        harmonics = [self.starts[c] + np.arange(k) for c, k in enumerate(orders)]
        others = np.arange(self.starts[-1], self.basis.shape[1])
        return np.concatenate([*harmonics, others])


class _Regression:
    """The GLS regression of one series, whose outliers have been winsorised.

    The series is divided by ``scale``. Once it is built, any subset of the harmonics
    can be estimated from the same normal equations.
    """

    def __init__(
        self, design: _Design, rows: Ints, observed: Floats, orders: Sequence[int]
    ) -> None:
        self.design, self.rows = design, rows
        centered = observed - np.median(observed)
        self.scale = float(np.abs(centered).mean())
        self.dummies = design.dummies[rows]
        self.n_seasons_seen = [
            design.n_seasons_seen(c, rows) for c in range(len(orders))
        ]
        # First differences suit any series, and give a first estimate of the root.
        self._fit(centered / self.scale, orders, 1.0)
        errors = self.values - self.fitted(self.solve(orders))
        errors -= np.polyval(np.polyfit(rows, errors, 1), rows)
        variance = max(errors @ errors, _ROUNDING**2)
        root = 1 - np.square(np.diff(errors)).sum() / (2 * variance)
        self._fit(centered / self.scale, orders, max(root, 0.0))

    def _fit(self, values: Floats, orders: Sequence[int], root: float) -> None:
        """Set the normal equations for AR(1) errors, and winsorise the innovations."""
        basis, n = self.design.basis, len(values)
        bands = _whitening_bands(self.rows, root)
        whiten = sparse.dia_array((bands, [0, -1]), shape=(n, n)).tocsr()
        self.row_weights = bands[0]
        self.whitened_dummies = dummies = whiten @ self.dummies
        transposed = dummies.T.tocsr()
        gram = basis.T @ ((transposed @ dummies) @ basis)
        whitened = whiten @ values
        n_coefficients = len(self.design.columns(orders))
        inflation = np.sqrt(n / (n - n_coefficients))

        # Iteratively reweighted least squares; only the outlying rows are updated.
        weights, spread = np.ones(n), 0.0
        for _ in range(_MAX_REWEIGHTINGS):
            outlying = np.flatnonzero(weights < 1)
            self.gram = gram
            if len(outlying):
                removed = dummies[outlying] @ basis
                self.gram = gram - removed.T * (1 - weights[outlying]) @ removed
            self.moments = basis.T @ (transposed @ (weights * whitened))
            self.ridge = self._ridge(spread, gram)
            errors = whitened - dummies @ (basis @ self.solve(orders))
            sizes = np.abs(errors)
            spread = inflation * _robust_std(errors)
            bound = _HUBER_THRESHOLD * spread
            previous, weights = weights, bound / np.maximum(sizes, bound)
            if np.abs(weights / previous - 1).max() < 0.1:
                break

        excess = (1 - weights) * errors
        self.values = values - linalg.solve_banded((1, 0), bands, excess)
        self.whitened, self.excess = whitened - excess, excess
        self.gram, self.ridge = gram, self._ridge(spread, gram)
        self.moments = basis.T @ (transposed @ self.whitened)

    def _ridge(self, spread: float, gram: Floats) -> Floats:
        """Return a weak penalty, which sets seasons that are never observed to zero.

        It is a prior standard deviation of ten times the scale of the series.
        """
        ridge = np.full(len(gram), (spread / 10) ** 2 + 1e-13 * gram.diagonal().max())
        ridge[-2:] = 1e-13 * gram.diagonal()[-2:]  # the constant and the trend
        return ridge

    def solve(self, orders: Sequence[int]) -> Floats:
        """Return the coefficients of all columns, with zeros for those left out."""
        columns = self.design.columns(orders)
        gram = self.gram[np.ix_(columns, columns)] + np.diag(self.ridge[columns])
        coefficients = np.zeros(len(self.gram))
        coefficients[columns] = np.linalg.solve(gram, self.moments[columns])
        return coefficients

    def fitted(self, coefficients: Floats) -> Floats:
        """Return the fitted values in the observed rows."""
        return self.dummies @ (self.design.basis @ coefficients)

    def rank(self, orders: Sequence[int]) -> int:
        """Return the number of coefficients that the observed seasons identify."""
        pairs = zip(orders, self.n_seasons_seen, strict=True)
        unidentified = sum(max(order - (seen - 1), 0) for order, seen in pairs)
        return len(self.design.columns(orders)) - unidentified


def _robust_std(errors: Floats) -> float:
    """Return a standard deviation that the largest fifth of the errors cannot move."""
    at = int(0.8 * len(errors))  # 80% of normal errors are within 1.2816 of zero
    return max(float(np.partition(np.abs(errors), at)[at]) / 1.2816, _ROUNDING)


def _whitening_bands(rows: Ints, root: float) -> Floats:
    """Return the diagonal and subdiagonal of the Prais-Winsten transformation.

    Across a gap of g periods, ``u[t] - root**g * u[t - g]`` is divided by its standard
    deviation, relative to that of one innovation.
    """
    root = min(root, 1 - 1 / len(rows) ** 2)
    gaps = np.diff(rows)
    decay = root ** (gaps / gaps.min())
    diagonal = np.sqrt((1 - root**2) / (1 - np.r_[0, decay] ** 2))
    return np.array([diagonal, np.r_[-decay * diagonal[1:], 0]])


def _test_cycle(
    regression: _Regression, orders: Sequence[int], c: int
) -> tuple[float, int]:
    """Return the p-value of cycle ``c``, and its best order given the other cycles.

    The F-statistic compares autoregressions of the residuals with and without the
    cycle, so it allows for any persistence. It is computed for several orders, because
    a test of few harmonics has the most power against a smooth wave. Half of the
    significance level goes to the first harmonic, and the other orders share the rest.
    Unless a unit root is rejected, each test must also reject with the root imposed.

    In a sample of m cycles, neighbouring harmonics take 1/m of the variance in their
    band of frequencies, and the refitted autoregression exploits that trough. So the
    statistics of several harmonics of a long cycle are multiplied by 1 - 1/m.
    """
    largest, cycle = orders[c], regression.design.cycles[c]
    is_free = cycle.n_seasons <= _MAX_FREE_SEASONS
    doubled = [2] if is_free else [2**k for k in range(1, largest.bit_length())]
    candidates = [0, *(order for order in doubled if order < largest), largest]
    models = [[*orders[:c], order, *orders[c + 1 :]] for order in candidates]
    autoregression = _Autoregression(regression.rows, regression.row_weights)
    errors = (
        regression.values - regression.fitted(regression.solve(m)) for m in models
    )
    squares = np.array([autoregression.sums_of_squares(each) for each in errors])
    ranks = np.array([regression.rank(model) for model in models])

    n = len(regression.rows) - 1
    df = np.maximum(n - ranks[1:] - autoregression.n_lags, 1)[:, None]
    restrictions = (ranks[1:] - ranks[0])[:, None]
    ratios = (squares[0] / squares[1:] - 1).clip(0) * df / restrictions
    if not is_free:
        ratios[1:] *= 1 - cycle.n_rows / (np.ptp(regression.rows) + 1)
    stationary, integrated = fdtrc(restrictions, df, ratios).T
    # The squared Dickey-Fuller statistic, give or take that of the trend.
    reverts = (squares[1:, 1] / squares[1:, 0] - 1) * df[:, 0] > _UNIT_ROOT_BOUND**2
    p_values = np.where(reverts, stationary, np.maximum(stationary, integrated))
    n_others = len(p_values) - 1
    shares = np.r_[0.5, np.full(n_others, 0.5 / n_others)] if n_others else 1.0
    criterion = n * np.log(squares[1:, 0]) + _PENALTY * ranks[1:] * n / df[:, 0]
    best = largest if is_free else candidates[1 + int(np.argmin(criterion))]
    return float(np.min(p_values / shares)), best


class _Autoregression:
    """An autoregression on moving averages of 1, 2, 6, 18, ... earlier values.

    As in Corsi (2009), a few coefficients thus describe the spectrum down to the low
    frequency of a yearly wave in daily rows. Missing values are skipped.
    """

    def __init__(self, rows: Ints, row_weights: Floats) -> None:
        n = len(rows)
        self.windows = [2 * 3**k for k in range(12) if 2 * 3**k <= n / 30]
        self.n_lags = len(self.windows) + 1
        self.weights = row_weights[1:]
        self.counts = np.arange(1, n)
        self.columns = np.empty((self.n_lags + 3, n - 1))
        self.trend = (rows[1:] - rows.mean()) / np.ptp(rows)

    def sums_of_squares(self, series: Floats) -> tuple[float, float]:
        """Return the residual sums of squares without and with a unit root imposed.

        The first difference is regressed on the distances of the last value from its
        moving averages, and on a constant. Without the unit root, a trend and the last
        value enter too.
        """
        columns, last = self.columns, series[:-1] - series.mean()
        sums = np.cumsum(last)
        for row, window in enumerate(self.windows):
            columns[row] = sums
            columns[row, window:] -= sums[:-window]
            columns[row] = last - columns[row] / np.minimum(self.counts, window)
        columns[-4:] = np.ones_like(last), self.trend, last, np.diff(series)
        columns *= self.weights
        gram = columns @ columns.T
        floor = len(last) * _ROUNDING**2
        gram[np.diag_indices_from(gram)] += 1e-12 * gram.diagonal() + floor
        explained = np.linalg.cholesky(gram)[-1] ** 2
        return float(explained[-1]), float(explained[-3:].sum())


def _block_ends(cycle: Cycle, n_periods: int) -> Ints:
    """Return the ends of blocks of whole cycles, of which the last ends the sample."""
    length = cycle.n_rows * np.ceil(n_periods / cycle.n_rows / _MAX_BLOCKS)
    back = np.rint(np.arange(0, n_periods - 0.5, length)).astype(np.intp)
    return n_periods - back[::-1]


def _pattern_drift(
    regression: _Regression,
    coefficients: Floats,
    columns: Ints,
    ends: Ints,
    rows_per_year: float,
) -> Floats | None:
    """Return each block's departure from the stable pattern; None if there is none.

    The departure of block b + 1 is ``d[b] + rate * (estimate from block b - d[b])``,
    the seasonal equation of Holt and Winters. The result has one row more than there
    are blocks, for the periods after the sample. The rate is the one that best predicts
    the following year, so that a daily pattern of summer is not carried into winter.
    The first departure is backcast, and the departures are centred on zero.
    """
    block = np.searchsorted(ends, regression.rows, side="right")
    counts = np.bincount(block, minlength=len(ends))
    if np.count_nonzero(counts) < _MIN_BLOCKS:
        return None
    basis, dummies = regression.design.basis, regression.whitened_dummies
    errors = regression.whitened - dummies @ (basis @ coefficients)
    n, sizes = len(errors), counts / counts.max()

    def scores_of(errors: Floats) -> Floats:
        by_block = sparse.csr_array((errors, np.arange(n), np.r_[0, counts.cumsum()]))
        return (by_block @ dummies) @ basis[:, columns]

    gram = regression.gram[np.ix_(columns, columns)] + np.diag(
        regression.ridge[columns]
    )
    information = gram / sizes.sum()  # of one full block

    def smooth(scores: Floats, rates: Floats, start: Floats, order: int = 1) -> Floats:
        estimates = np.linalg.solve(information, scores.T).T  # times the blocks' sizes
        path = [start]
        for estimate, size in zip(estimates[::order], sizes[::order], strict=True):
            path.append(path[-1] + rates * (estimate - size * path[-1]))
        return np.array(path)

    scores, rates = scores_of(errors), _SMOOTHING_RATES[:, None]
    paths = smooth(scores, rates, np.zeros((len(rates), len(columns))))[:-1]
    n_leads = max(round(rows_per_year / (ends[-1] - ends[-2])), 1)
    lead = np.arange(len(ends)) - np.arange(len(ends))[:, None]
    ahead = ((lead >= 0) & (lead < n_leads)).astype(float)
    ahead /= ahead.sum(axis=0)  # each block is scored once, on average over its leads
    gains = 2 * np.einsum("brk,bk->r", paths, ahead @ scores)
    gains -= np.einsum("brk,brk,b->r", paths @ information, paths, ahead @ sizes)
    if gains.max() <= _MIN_DRIFT_GAIN * max(errors @ errors / n, _ROUNDING):
        return None
    rate, raw = rates[np.argmax(gains)], errors + regression.excess
    # Outliers were judged against the stable pattern; judge them against this one.
    for _ in range(_DRIFT_REWEIGHTINGS):
        start = smooth(scores, rate, np.zeros(len(columns)), order=-1)[-1]
        path = smooth(scores, rate, start)
        path -= sizes @ path[:-1] / sizes.sum()
        fitted = (dummies @ (basis[:, columns] @ path.T))[np.arange(n), block]
        bound = _HUBER_THRESHOLD * _robust_std(raw - fitted)
        scores = scores_of(fitted + (raw - fitted).clip(-bound, bound))
    return path
