"""Seasonal adjustment by regression on the cycles of the calendar."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.seasons import SIGNIFICANCE, Cycle, Pattern
from skfactor._panel.checks import warn
from skfactor._panel.panel import Panel
from skfactor._panel.seasons import (
    WEEK_OF_YEAR,
    SeasonalModel,
    calendar_cycles,
    fit_seasonal_model,
    label_pattern,
    read_cycles,
)
from skfactor._panel.types import Column, Labels
from skfactor.exceptions import SeasonalityWarning
from skfactor.preprocessing._base import Subtractor


class Deseasonalizer(Subtractor):
    r"""Subtract the daily, weekly and yearly patterns of each series.

    The model of a series, which may be a growth rate or a (log) level, is

    .. math::
        x_t = a + b t + \sum_c s_c(t) + z_t' \gamma + u_t.

    The pattern :math:`s_c` of cycle c (``patterns_``) is a sum of sines and cosines of
    the time of the day, the week or the year, on the local clock. The columns
    :math:`z_t` are known events such as holidays, with coefficients :math:`\gamma`
    (``exogenous_coef_``). The error :math:`u_t` may be persistent or integrated.
    `transform` subtracts the patterns and the effects of the events, and keeps the mean
    and the trend. The patterns are additive, so take logs first of a series whose
    seasons grow with its level.

    Parameters
    ----------
    period : "auto", "day", "week", "year", int or list of them, default="auto"
        The cycles in which the seasons recur. An integer is a number of rows. "auto"
        takes every cycle that the dates of the rows can show and that they span often
        enough: three times, or one and a half times if a cycle has 48 rows or more.
    series : "auto", "all" or list of series, default="auto"
        The series to adjust. "auto" removes the patterns that are significant, with a
        test that adjusts 0.1% of the series that have no seasons.
    exogenous : list of series, optional
        Columns of X that are known regressors, such as a dummy for holidays. Their
        effects are removed from the other series, and they are returned unchanged. A
        `FactorPipeline` takes their future values in the ``given`` of a forecast.

    Attributes
    ----------
    periods_ : list of str or int
        The cycles in use, shortest first.
    patterns_ : dict of DataFrames of shape (n_seasons, n_series)
        The latest pattern of each cycle in ``periods_``, which is the one subtracted
        from later rows. It is 0 where none is removed. For rows shorter than a month,
        the yearly pattern is shown in the middle of each week.
    p_values_ : DataFrame of shape (n_series, n_cycles)
        The p-value of each cycle, times the number of cycles (Bonferroni). It is NaN
        for a series that is too short, or that was not to be adjusted.
    adjusted_ : Series of bool, of shape (n_series,)
        Whether a seasonal pattern is removed from the series.
    exogenous_coef_ : DataFrame of shape (n_series, n_exogenous)
        The effect of each known regressor on each series.
    period_ : str or int
        The first of ``periods_``, or 1 if there is none.
    seasonal_ : DataFrame of shape (n_seasons, n_series)
        The pattern of ``period_``.

    See Also
    --------
    Detrender : Subtracts a polynomial trend.
    Differencer : Takes seasonal differences, with ``lag``.

    Notes
    -----
    A cycle of at most 24 seasons has a free value in each season. A longer one keeps
    the number of harmonics that an information criterion chooses. The estimates are by
    GLS with AR(1) errors, and resist outliers.

    A pattern drifts if that predicts the training rows better. Each cycle's pattern is
    then smoothed exponentially from the earlier cycles, and the last one is held for
    the rows after the training data. Its starting value and its mean are parameters,
    estimated from all training rows.

    The test of a cycle is an F-test between autoregressions with and without it, with a
    Bonferroni correction over sets of harmonics and over the cycles. A yearly pattern
    has at most 26 harmonics, so a peak of one week or less is only partly removed:
    enter it in ``exogenous``. The phase of the year is the share of the calendar year
    that has passed, so leap years and years of 53 weeks need no special treatment.

    References
    ----------
    Ghysels, E. and Osborn, D. R. (2001). The Econometric Analysis of Seasonal Time
    Series. Cambridge University Press.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfactor import Deseasonalizer
    >>> quarters = pd.period_range("2020Q1", periods=16, freq="Q")
    >>> X = pd.DataFrame({"sales": [10.0, 10, 10, 14] * 4}, quarters)
    >>> Deseasonalizer().fit(X).seasonal_["sales"].round(6).tolist()
    [-1.0, -1.0, -1.0, 3.0]
    """

    def __init__(
        self,
        period: str | int | Sequence[str | int] = "auto",
        *,
        series: Labels = "auto",
        exogenous: Labels = None,
    ) -> None:
        self.period = period
        self.series = series
        self.exogenous = exogenous

    def _fit(self, panel: Panel, y: Column | None) -> None:
        cycles = read_cycles(panel, self.period, "period")
        exogenous = panel.mask(self.exogenous, "exogenous")
        everything = isinstance(self.series, str) and self.series in ("auto", "all")
        wanted = ~exogenous & (everything or panel.mask(self.series, "series"))
        tested = everything and self.series == "auto"
        _check_regressors(panel, exogenous, wanted)
        model = fit_seasonal_model(
            panel,
            cycles,
            series=wanted,
            exogenous=exogenous,
            significance=SIGNIFICANCE if tested else 1.0,
        )
        _warn_if_unadjusted(panel, model, wanted)
        self._store_model(model, panel)

    def _store_model(self, model: SeasonalModel, panel: Panel) -> None:
        """Keep the fitted model, and label its results."""
        self._seasons = model
        self.patterns_ = {
            "year" if each.cycle.name == WEEK_OF_YEAR else each.cycle.name: (
                label_pattern(each, panel)
            )
            for each in model.patterns
        }
        self.periods_ = list(self.patterns_)
        self.period_ = self.periods_[0] if self.periods_ else 1
        nothing = pd.DataFrame(0.0, pd.RangeIndex(1, name="season"), panel.columns)
        self.seasonal_ = self.patterns_.get(self.period_, nothing)
        self.p_values_ = pd.DataFrame(model.p_values.T, panel.columns, self.periods_)
        self.adjusted_ = pd.Series(model.adjusted.any(axis=0), panel.columns)
        self.exogenous_coef_ = pd.DataFrame(
            model.effects.T, panel.columns, panel.columns[model.exogenous]
        )
        adjusts = model.adjusted.any()
        self._cold_start_cost = (
            "their seasons are counted from the first row" if adjusts else None
        )

    def _subtracted(self, panel: Panel) -> Floats:
        return self._seasons.terms(panel)

    def _transform(self, panel: Panel) -> Floats:
        exogenous = np.isin(np.arange(panel.n_series), self._seasons.exogenous)
        _check_known(panel, exogenous, np.asarray(self._seasons.effects.any(axis=0)))
        return super()._transform(panel)

    def _regressors(self) -> list[int]:
        return self._seasons.exogenous.tolist()

    def _complete(self, panel: Panel, paths: Floats) -> Floats:
        first = panel.n_periods - paths.shape[1]
        if (missing := np.isnan(panel.values[first:, self._regressors()])).any():
            row, column = np.argwhere(missing)[0]
            raise ValueError(
                "Deseasonalizer needs the exogenous column "
                f"{panel.name_series(self._seasons.exogenous[[column]])} at "
                f"{panel.name_row(first + row)}, to add its effect back. Pass its "
                "future values in given, or in further rows of X."
            )
        return super()._complete(panel, paths)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "seasonal_" in state and "_seasons" not in state:
            self._migrate_format_2()

    def _migrate_format_2(self) -> None:
        """Write the saved seasonal means as a pattern with all its harmonics."""
        means, history = self.seasonal_, self._history
        n_seasons, patterns = len(means), []
        if n_seasons > 1:
            name = WEEK_OF_YEAR if means.index.name == "week" else self.period_
            harmonics = tuple(range(1, n_seasons // 2 + 1))
            cycle = Cycle(name, n_seasons, n_seasons, harmonics)
            basis = cycle.basis()  # its columns are orthogonal
            weights = (basis / np.square(basis).sum(axis=0)).T @ means.to_numpy()
            patterns.append(Pattern(cycle, weights[None], np.empty(0, np.intp)))
        adjusted = np.tile(self.adjusted_.to_numpy(), (len(patterns), 1))
        model = SeasonalModel(
            tuple(patterns),
            history.calendar,
            exogenous=np.empty(0, np.intp),
            effects=np.empty((0, history.n_series)),
            p_values=np.full(adjusted.shape, np.nan),
            adjusted=adjusted,
        )
        self._store_model(model, history)


def _check_regressors(panel: Panel, exogenous: Bools, wanted: Bools) -> None:
    """Refuse known regressors that are missing, or whose effect is not identified."""
    _check_known(panel, exogenous, wanted)
    observed = ~np.isnan(panel.values[:, wanted]).all(axis=1)
    regressors = panel.values[np.ix_(observed, exogenous)]
    constant = (regressors == regressors[:1]).all(axis=0)
    if constant.any():
        names = panel.name_series(np.flatnonzero(exogenous)[constant])
        raise ValueError(
            f"The exogenous columns {names} do not vary in the training rows, so their "
            "effect cannot be estimated. Drop them, or fit on rows that have the event."
        )


def _check_known(panel: Panel, exogenous: Bools, affected: Bools) -> None:
    """Refuse a missing regressor in a period with a value of an affected series."""
    observed = ~np.isnan(panel.values[:, affected]).all(axis=1, keepdims=True)
    if (missing := np.isnan(panel.values) & exogenous & observed).any():
        row, column = np.argwhere(missing)[0]
        raise ValueError(
            f"The exogenous column {panel.name_series(np.array([column]))} is missing "
            f"at {panel.name_row(row)}, so its effect cannot be removed there. Fill it "
            "in; a dummy is 0 on the dates without the event."
        )


def _warn_if_unadjusted(panel: Panel, model: SeasonalModel, wanted: Bools) -> None:
    """Warn if there is no cycle to remove, or of series too short to estimate any."""
    possible = calendar_cycles(panel, estimable=False)
    short = wanted & np.isnan(model.p_values).all(axis=0)
    if not model.patterns and not possible:
        warn(
            "The rows have no dates that divide a day, a week or a year, so no season "
            "is removed. Give them such dates, or set period to a number of rows.",
            SeasonalityWarning,
        )
    elif short.any():
        cycle = model.patterns[0].cycle if model.patterns else possible[0]
        warn(
            f"Series {panel.name_series(short)} are left as they are: a seasonal "
            f"pattern needs observations over {cycle.min_cycles:g} cycles, which are "
            f"{round(cycle.min_cycles * cycle.n_rows)} rows.",
            SeasonalityWarning,
        )
