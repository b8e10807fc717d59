"""The `OutputGap` estimator, and its checks of the output series.

The model and the constants that shape its results are in
`skfactor._numerics.output_gap`.
"""

from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skfactor._fitted.intervals import Interval, normal_interval
from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.lags import difference, shift
from skfactor._numerics.output_gap import (
    CycleIndex,
    GapFit,
    GapPosterior,
    GapSample,
    Rows,
    fit_gap,
    fit_posterior,
    gather,
)
from skfactor._numerics.robust import robust_scaling
from skfactor._numerics.scaling import column_means, fit_scaling, magnitudes
from skfactor._panel.base import PanelEstimator
from skfactor._panel.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    warn,
)
from skfactor._panel.frequency import has_dates
from skfactor._panel.panel import Panel
from skfactor._panel.progress import Progress
from skfactor._panel.saving import save_as
from skfactor._panel.summary import Summary
from skfactor._panel.types import Column, Label, Table
from skfactor._panel.weights import (
    Exclude,
    excluded_rows,
    label_weights,
    warn_if_dominated,
)
from skfactor.exceptions import (
    CalendarWarning,
    DataWarning,
    InferenceWarning,
    MissingDataWarning,
    SeasonalityWarning,
    SpecificationWarning,
)

Units = Literal["100log", "log", "level"]

_QUARTERS = 4  # values of output per year, if the rows have no dates
_YEARS = range(1800, 2101)  # integer labels that are read as years
# The median absolute yearly change of 100 times log output is about 1 in a stagnant
# economy and 10 in the fastest. Outside these bounds, output is in other units.
_MIN_PERCENT_CHANGE, _MAX_PERCENT_CHANGE = 0.15, 15
# A level grows exponentially if it, and the mean and the spread of its changes, are all
# this many times as large in its upper quartile as in its lower.
_EXPONENTIAL_RATIO = 1.5
# The thresholds of the warnings are our own choices, and change no result.
_ENOUGH_YEARS = 12
# A break is a first difference of more than _BREAK standard deviations, of which the
# share _LASTING remains in the surrounding two years, while three quarters of the other
# series move by less than _ORDINARY_MOVE standard deviations.
_BREAK, _LASTING, _ORDINARY_MOVE = 6, 0.5, 2
_MAX_REPEATS = 0.6  # share of first differences that are zero
_MAX_SEASONALITY = 0.6  # autocorrelation of differences at a year, less that at lag 1
_MAX_RELATIVE_SCALE = 0.8  # spread of the first differences over that of the levels


class Target(NamedTuple):
    """The position, frequency and units of output in the panel.

    Output is observed in the rows whose number is ``phase`` modulo ``stride``.
    """

    column: int
    stride: int
    phase: int
    year: int  # observations of output per year
    units: Units = "100log"

    def in_percent(self, panel: Panel) -> Floats:
        """Return 100 times the logarithm of output, in each row of the panel."""
        output = panel.values[:, self.column]
        if self.units != "level":
            return 100 * output if self.units == "log" else output
        if len(invalid := np.flatnonzero(output <= 0)):
            raise ValueError(
                f"The target {panel.name_series(np.array([self.column]))} is taken for "
                f"the level of output, but is {output[invalid[0]]:g} at "
                f"{panel.name_row(invalid[0])}, which has no logarithm. Correct that "
                "value, or set target_units='100log' if the target is in percent."
            )
        return 100 * np.log(output)

    def phase_in(self, panel: Panel) -> int:
        """Return ``phase`` for this panel's rows, and refuse output in other rows."""
        seen = np.flatnonzero(~np.isnan(panel.values[:, self.column]))
        phase = (self.phase - panel.start) % self.stride
        if len(seen) and not has_dates(panel.calendar):
            phase = int(seen[0] % self.stride)
        if len(misplaced := seen[seen % self.stride != phase]):
            raise ValueError(
                f"The target {panel.name_series(np.array([self.column]))} has one "
                f"value in {self.stride} rows, but that at "
                f"{panel.name_row(misplaced[0])} is not in the last row of its period. "
                "Put each quarter's value in its last month and NaN elsewhere, as "
                "skfactor.datasets.join_frequencies does."
            )
        return phase


save_as(
    cycle_index=CycleIndex,
    gap_fit=GapFit,
    gap_posterior=GapPosterior,
    gap_target=Target,
)


class OutputGap(PanelEstimator):
    r"""Potential output and the output gap, from a panel in levels.

    The series that are mean-reverting and correlated with output :math:`y_t` are
    averaged, with weights ``weights_``, into an index of slack :math:`s_t`. The model
    is Clark's (1989), with that index in place of unemployment:

    .. math::
        y_t = \tau_t + c_t + z_t, \qquad s_t = \lambda c_t + n_t + e_t, \\
        \tau_t = \tau_{t-1} + g_{t-1} + \eta_t, \qquad g_t = g_{t-1} + \zeta_t.

    The trend :math:`\tau_t` has the drifting growth rate :math:`g_t`
    (``potential_growth_``, at a yearly rate). The common cycle :math:`c_t` is AR(2),
    and the idiosyncratic cycle :math:`z_t` and the noise :math:`e_t` are AR(1). The
    natural rate :math:`n_t` is a random walk with drift. With :math:`\theta` for
    ``hysteresis``, potential output (``potential_``) is :math:`\tau_t + \theta c_t`,
    and the gap (``gap_``) is :math:`(1 - \theta) c_t + z_t`. The parameters
    (``parameters_``) are the posterior mode under a log-normal prior. An outlying fall
    in output, such as a lockdown, moves the gap and not potential output.

    Parameters
    ----------
    target : label or int
        The series that holds real, seasonally adjusted output, preferably as 100 times
        its logarithm. In a monthly panel, quarterly output stands in each quarter's
        last month, and the three months share their quarter's results.
    target_units : {"auto", "100log", "log", "level"}, default="auto"
        Whether the target is 100 times the natural logarithm of output, that logarithm,
        or output itself. The last two are converted to the first. "auto" decides by the
        size of the yearly changes, and warns if it converts. It cannot recognise a
        level that changes by 0.15 to 15 a year, unless its growth is exponential.
    periods_per_year : int, optional
        Number of values of the target per year. By default it is read from dates that
        are months, quarters or years; other dates need it. Without dates, output is
        taken to be quarterly, with a warning unless it stands in every third row.
    hysteresis : float, default=0.25
        The share of the common cycle that counts as a movement in potential output, as
        investment and participation follow the cycle; between 0 and 0.5. The data do
        not identify it. The default matches the size of official gaps, and 0 gives
        Clark's decomposition.
    robust : bool, default=True
        Whether to downweight the periods in which output or the index moves by more
        than four standard deviations, and to winsorise values that lie far from the
        other series.
    exclude : period, (first, last) tuple, or list of them, optional
        Periods to leave out of the estimation of the weights and parameters. The gap is
        still estimated for them, and their outlying changes are attributed to it even
        if ``robust`` is False.
    max_iter : int, default=200
        Maximum number of iterations of the search for the posterior mode.
    tol : float, default=1e-3
        The search stops when a step's predicted gain in the log posterior is below this
        value.
    verbose : int, default=0
        If 1, show the progress.

    Attributes
    ----------
    gap_, potential_ : Series of shape (n_periods,)
        The smoothed gap and potential output, which add up to 100 times the logarithm
        of output. The gap is therefore in percent.
    gap_std_ : Series of shape (n_periods,)
        The gap's standard error; see `gap_interval`.
    potential_growth_ : Series of shape (n_periods,)
        The trend growth of potential output, in percent a year.
    contributions_ : DataFrame of shape (n_periods, n_series)
        The part of the gap that each series accounts for; a row adds up to the gap.
    weights_ : Series of shape (n_series,)
        Each series' share in the index of slack. All are 0 if no series is cyclical:
        the gap then comes from output alone, with a warning.
    parameters_ : Series
        The model's standard deviations, in percent, and its half-lives, with a year as
        the unit of time. ``own_cycle`` and ``own_half_life`` describe :math:`z_t`, and
        ``loading`` is :math:`\lambda`. ``momentum`` is :math:`(1 - p) / (1 + p)`, where
        :math:`p` is the second partial autocorrelation of :math:`c_t`.
    date_weights_ : Series of shape (n_periods,)
        Each period's weight in estimation: 1 for an ordinary period, 0 if excluded.
    loglike_ : ndarray of shape (n_iter_ + 1,)
        Log likelihood plus log prior, at the start and after each iteration.
    n_iter_ : int
        Number of iterations run.
    converged_ : bool
        Whether ``tol`` was met.

    See Also
    --------
    TrendCycleDecomposer : The common trends and cycles of every series.

    References
    ----------
    Clark, P. K. (1989). "Trend reversion in real output and unemployment". Journal of
    Econometrics, 40(1), 15-32.

    Examples
    --------
    >>> from skfactor import OutputGap
    >>> from skfactor.datasets import make_output_gap
    >>> panel = make_output_gap(random_state=0)
    >>> model = OutputGap("output").fit(panel.data)
    >>> bool(model.gap_.corr(panel.gap) > 0.9)
    True
    >>> lower, upper = model.gap_interval(0.9)
    """

    _cold_start_cost = "potential output starts afresh"

    def __init__(
        self,
        target: Label,
        *,
        target_units: Units | Literal["auto"] = "auto",
        periods_per_year: int | None = None,
        hysteresis: float = 0.25,
        robust: bool = True,
        exclude: Exclude = None,
        max_iter: int = 200,
        tol: float = 1e-3,
        verbose: int = 0,
    ) -> None:
        self.target = target
        self.target_units = target_units
        self.periods_per_year = periods_per_year
        self.hysteresis = hysteresis
        self.robust = robust
        self.exclude = exclude
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose

    def _fit(self, panel: Panel, y: Column | None) -> None:
        check_choice("target_units", self.target_units, ("auto", *get_args(Units)))
        check_integer("periods_per_year", self.periods_per_year, also=[None])
        check_number("hysteresis", self.hysteresis, 0, 0.5, inclusive=True)
        check_flag("robust", self.robust)
        check_integer("max_iter", self.max_iter, 0)
        check_number("tol", self.tol, 0, inclusive=True)
        check_integer("verbose", self.verbose, 0, also=[False, True])
        target = read_output_series(panel, self.target, self.periods_per_year)
        excluded, units = excluded_rows(panel, self.exclude), self.target_units
        if units == "auto":
            units = detect_units(panel, target, excluded)
        self._target = target._replace(units=units)
        self._excluded = panel.periods[excluded]

        rows = self._gap_rows(panel, self.robust)
        kept = np.bincount(rows.period, excluded) == 0
        check_target(
            panel, self._target, np.where(kept, rows.output[rows.ends], np.nan)
        )
        warn_of_breaks(panel, self._target)
        self._fitted = fit_gap(rows, kept, self.robust, self.hysteresis, self._maximize)
        self._store_results(panel, rows, kept)
        self._warn_of_series(panel, rows, kept)

    def gap_interval(self, level: float = 0.95) -> Interval:
        """Return a pointwise confidence interval for the gap.

        It allows for four errors: that of the trend, which grows towards the end of the
        sample, that of the parameters, that of ``hysteresis``, and that of the index,
        which would differ if the panel held other series.

        Parameters
        ----------
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1.

        Returns
        -------
        lower, upper : Series of shape (n_periods,)
        """
        self._check_fitted()
        return normal_interval(self.gap_, self.gap_std_, level)

    def score(self, X: Table, y: None = None) -> float:
        """Return the mean log density of output, given all series in earlier periods.

        It is comparable across all settings, and across panels with the same target.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            Usually rows that follow the training rows.
        y : None
            Ignored; accepted for compatibility with scikit-learn.

        Returns
        -------
        float
        """
        panel = self._with_history(X)
        rows = self._gap_rows(panel, self._fitted.robust)
        # The first two values of output only initialise the trend.
        scored = np.intersect1d(np.flatnonzero(~np.isnan(rows.output))[2:], panel.rows)
        if not len(scored):
            raise ValueError("X holds no value of the target that can be scored.")
        densities = self._fitted.log_densities(rows, rows.period[scored])
        if self._target.units != "100log":  # the Jacobian of the conversion
            is_level = self._target.units == "level"
            densities += np.log(100) - is_level * rows.output[scored] / 100
        return float(densities.mean())

    def summary(self) -> Summary:
        """Summarise the latest gap, the series that measure it, and the parameters.

        Returns
        -------
        Summary
            Print it, or leave it last in a notebook's cell.
        """
        self._check_fitted()
        panel, index = self._history, self._fitted.slack
        last = int(panel.rows.argmax())
        lower, upper = (bound.iloc[last] for bound in self.gap_interval(0.9))
        state = "converged" if self.converged_ else "not converged"
        facts = {
            "Target": panel.columns[self._target.column],
            "Sample": f"{panel.name_row(0)} to {panel.name_row(panel.n_periods - 1)}",
            "Latest gap": f"{self.gap_.iloc[last]:.2f}",
            "Its 90% band": f"{lower:.2f} to {upper:.2f}",
            "Potential growth": f"{self.potential_growth_.iloc[last]:.2f} a year",
            "Series in the index": np.count_nonzero(index.weights),
            "Rows of weight below 0.5": int((self.date_weights_ < 0.5).sum()),
            "Iterations": f"{self.n_iter_} ({state})",
        }
        series = {
            "weight": index.weights,
            "correlation": index.correlation,
            "reversion": index.reversion,
            "latest contribution": self.contributions_.iloc[last].to_numpy(),
        }
        table = pd.DataFrame(series, panel.columns)[index.weights > 0]
        tables = {"Heaviest series": table.nlargest(12, "weight")} if len(table) else {}
        tables["Parameters"] = self.parameters_.to_frame()
        return Summary(type(self).__name__, facts, tables)

    def _transform(self, panel: Panel) -> Floats:
        rows = self._gap_rows(panel, self._fitted.robust)
        return self._fitted.filter(rows, panel.rows)[:, None]

    def _output_columns(self) -> pd.Index:
        return pd.Index(["gap"])

    def _names_out(self, names_in: list[str]) -> list[str]:
        return ["gap"]

    def _gap_rows(self, panel: Panel, robust: bool) -> Rows:
        target = self._target
        watched = np.isin(panel.periods, self._excluded) | robust
        phase = target.phase_in(panel)
        rows = gather(
            panel.values, target.column, target.stride, phase, target.year, watched
        )
        return rows._replace(output=target.in_percent(panel))

    def _maximize(self, sample: GapSample) -> GapPosterior:
        with Progress(type(self).__name__, self.max_iter, self.verbose) as progress:
            posterior = fit_posterior(
                sample,
                self.max_iter,
                self.tol,
                lambda k, value: progress.update(k, f"log posterior {value:.3f}"),
            )
        self.loglike_, self.converged_ = posterior.log_densities, posterior.converged
        self.n_iter_ = len(self.loglike_) - 1
        if not self.converged_:
            warn(
                f"{type(self).__name__} stopped at max_iter={self.max_iter} while the "
                "log posterior was still rising. Raise max_iter or tol.",
                ConvergenceWarning,
            )
        return posterior

    def _store_results(self, panel: Panel, rows: Rows, kept: Bools) -> None:
        model, period = self._fitted, rows.period
        smoothed = model.smooth(rows)

        def series(values: Floats, name: str) -> pd.Series:
            return pd.Series(values[period[panel.rows]], panel.index, name=name)

        self.gap_ = series(smoothed.gap, "gap")
        self.gap_std_ = series(smoothed.std, "std")
        self.potential_ = series(smoothed.potential, "potential")
        self.potential_growth_ = series(smoothed.growth, "potential growth")
        parts = smoothed.parts
        parts[:, self._target.column] = smoothed.gap - parts.sum(axis=1)
        self.contributions_ = panel.frame(parts[period])
        self.weights_ = pd.Series(model.slack.weights, panel.columns, name="weight")
        self.date_weights_ = label_weights(panel, (smoothed.precision * kept)[period])
        parameters = model.parameters.in_units(model.unit)
        self.parameters_ = pd.Series(parameters._asdict(), name="estimate")

    def _warn_of_series(self, panel: Panel, rows: Rows, kept: Bools) -> None:
        dates = kept[rows.period].astype(float)
        constant = ~fit_scaling(panel.values, None, dates[:, None]).nonconstant
        if constant.any():
            warn(
                f"Series {panel.name_series(constant)} are empty or constant in the "
                "training rows, and get no weight.",
                MissingDataWarning,
            )
        if not self._fitted.slack.weights.any():
            warn(
                "No series in X both reverts to a mean and moves with output, so the "
                "gap comes from output alone, and later data will revise it heavily. "
                "Add measures of slack in levels, such as unemployment, capacity "
                "utilisation or business surveys.",
                SpecificationWarning,
            )
        if not self.robust:
            levels = np.where(dates[:, None] > 0, panel.values, np.nan)
            warn_if_dominated(panel, difference(levels), type(self).__name__)


def read_output_series(panel: Panel, target: Label, year: int | None) -> Target:
    """Read the target's frequency from the spacing of its values.

    ``year`` is the number of those values per year, if the user gave it.
    """
    columns = panel.positions(target, "target")
    if len(columns) != 1:
        raise ValueError(f"target must name one series of X; got {target!r}.")
    seen = np.flatnonzero(~np.isnan(panel.values[:, columns[0]]))
    stride = int(np.bincount(np.diff(seen)).argmax()) if len(seen) > 1 else 1
    phase = int(np.bincount(seen % stride, minlength=1).argmax())
    calendar = panel.calendar
    if calendar is not None and calendar.periods_per_year:
        dated, rest = divmod(calendar.periods_per_year, stride)
        if rest:
            raise ValueError(
                f"The target series {target!r} has one value in {stride} rows, which "
                f"do not divide a year of {calendar.name} rows."
            )
        if year not in (None, dated):
            raise ValueError(
                f"periods_per_year is {year}, but by the dates of X the target series "
                f"{target!r} has {dated} values a year. Leave periods_per_year unset."
            )
        year = dated
        if stride == 3 and calendar.step == 1:
            phase = (calendar.year_end - calendar.anchor.month - panel.start) % 3
    elif year is None:
        year = _assume_periods_per_year(panel, stride)
    return Target(int(columns[0]), stride, (phase + panel.start) % stride, year)


def _assume_periods_per_year(panel: Panel, stride: int) -> int:
    """Return output's values per year in undated rows, and refuse unknown dates."""
    if has_dates(panel.calendar):
        raise ValueError(
            f"X is {panel.calendar.name}, but OutputGap reads the length of a period "
            "only from months, quarters and years. Average X by month or quarter, or "
            "set periods_per_year to the number of values of the target in a year."
        )
    if stride == 3:  # quarters in monthly rows
        return _QUARTERS
    in_years = panel.index is not None and panel.index.isin(_YEARS).all()
    annual = stride in (4, 12) or in_years
    warn(
        "X has no dates, so OutputGap takes the target to be "
        f"{'annual' if annual else 'quarterly'}. Give X a PeriodIndex, or set "
        "periods_per_year to the number of values of the target in a year.",
        CalendarWarning,
    )
    return 1 if annual else _QUARTERS


def detect_units(panel: Panel, target: Target, excluded: Bools) -> Units:
    """Infer output's units from its yearly changes, and warn unless it is 100 log."""
    output = np.where(excluded, np.nan, panel.values[:, target.column])
    changes = output - shift(output, target.year * target.stride)
    seen = ~np.isnan(changes) & (changes != 0)
    if not seen.any():  # `check_target` refuses it
        return "100log"
    size = np.median(np.abs(changes[seen]))
    units: Units
    if size > _MAX_PERCENT_CHANGE or _grows_exponentially(output[seen], changes[seen]):
        units, reading = "level", "the level of output, which grows exponentially"
    elif size < _MIN_PERCENT_CHANGE:
        units, reading = "log", "the natural logarithm of output"
    else:
        return "100log"
    warn(
        f"The target {panel.name_series(np.array([target.column]))} typically changes "
        f"by {size:.3g} a year, and is taken for {reading}. It is converted to 100 "
        "times the logarithm, so that the gap is in percent. Set "
        f"target_units={units!r} to confirm that, or another value to correct it.",
        SpecificationWarning,
    )
    return units


def _grows_exponentially(levels: Floats, changes: Floats) -> bool:
    """Return whether the mean and the spread of the changes rise with the level."""
    low, high = np.quantile(levels, [0.25, 0.75])
    if (levels - np.maximum(changes, 0)).min() <= 0 or high < _EXPONENTIAL_RATIO * low:
        return False
    early, late = (
        robust_scaling(changes[side, None]) for side in (levels <= low, levels >= high)
    )
    return bool(
        late.mean[0] > _EXPONENTIAL_RATIO * early.mean[0] > 0
        and late.scale[0] > _EXPONENTIAL_RATIO * early.scale[0]
    )


def check_target(panel: Panel, target: Target, output: Floats) -> None:
    """Refuse a target that is too short, and warn if it is not in log levels.

    ``output`` has one value per period, with NaN in the excluded periods.
    """
    name, levels = panel.name_series(np.array([target.column])), output[:, None]
    count, needed = int((~np.isnan(output)).sum()), target.year + 4
    if count < needed:
        raise ValueError(
            f"The target {name} has {count} values in the rows that are fitted, but an "
            f"output gap needs {needed}, and should have {_ENOUGH_YEARS} years."
        )
    differences = difference(levels)
    if not fit_scaling(differences, magnitudes(levels)).nonconstant[0]:
        raise ValueError(
            f"The target series {name} is a straight line: it has no cycle."
        )
    if count < _ENOUGH_YEARS * target.year:
        warn(
            f"The target {name} covers {count / target.year:.1f} years, too few to "
            "tell a cycle from a trend. The gap and its interval depend largely on "
            f"the prior: pass at least {_ENOUGH_YEARS} years.",
            InferenceWarning,
        )
    elif diagnosis := _diagnose_output(levels, differences, target.year):
        fault, category = diagnosis
        warn(
            f"The target {name} {fault}. Pass 100 times the logarithm of the level of "
            "real, seasonally adjusted output.",
            category,
        )


def _diagnose_output(
    levels: Floats, differences: Floats, year: int
) -> tuple[str, type[DataWarning]] | None:
    """Return the evidence, if any, that output is not in seasonally adjusted logs.

    The result is a phrase for the warning, and the warning's class.
    """
    seen, usual = ~np.isnan(differences), robust_scaling(differences)
    if np.mean(differences[seen] == 0) > _MAX_REPEATS:
        return (
            "repeats its values, but the rows between them should be NaN"
        ), SpecificationWarning
    moves = usual.apply(differences).clip(-3, 3)
    seasonality = column_means(moves * (shift(moves, year) - shift(moves, 1)))
    if year > 1 and seasonality > _MAX_SEASONALITY:
        return "has a seasonal pattern, which would enter the gap", SeasonalityWarning
    if usual.scale[0] > _MAX_RELATIVE_SCALE * robust_scaling(levels).scale[0]:
        return "looks like a growth rate", SpecificationWarning
    return None


def warn_of_breaks(panel: Panel, target: Target) -> None:
    """Warn of a permanent shift in output that the other series do not share."""
    values = panel.values.copy()
    values[:, target.column] = target.in_percent(panel)
    differences = difference(values, 1, target.stride)
    moves = robust_scaling(differences).apply(differences)
    of_output, others = moves[:, target.column], np.delete(moves, target.column, axis=1)
    year = target.year * target.stride
    for row in np.flatnonzero(np.abs(of_output) > _BREAK).tolist():
        nearby = np.nansum(of_output[max(row - year, 0) : row + year + 1])
        beside = np.abs(others[row][~np.isnan(others[row])])
        is_isolated = not len(beside) or np.quantile(beside, 0.75) < _ORDINARY_MOVE
        if is_isolated and nearby / of_output[row] > _LASTING:
            return warn(
                f"The target {panel.name_series(np.array([target.column]))} jumps by "
                f"{differences[row, target.column]:.1f} at {panel.name_row(row)} and "
                "stays there, while the other series do not move. That can distort the "
                "gap for years. If it is a new definition or base, splice the series "
                "first.",
                SpecificationWarning,
            )
