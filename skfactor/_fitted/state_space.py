"""A fitted state-space model, and the filtering and smoothing of a panel with it.

Series i, in the units of the data, is::

    y_it = level_it + effect_it + scale_i x_it,

where x_t follows the dynamic factor model `FactorModel`. `Units` holds the level (a
mean or a linear trend) and the scale. `Effects` holds the effects of exogenous
regressors and of periods of unequal length. A low-frequency series, such as quarterly
GDP in a monthly panel, aggregates a latent series at the panel's frequency;
`LowFrequencySeries` says how. `FittedModel` holds all of these.

The grid of a panel is its evenly spaced sequence of T periods, oldest first. There are
N series, r factors and K exogenous regressors.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skfactor._numerics.aggregation import RULES, Aggregation, by_frequency
from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import difference
from skfactor._numerics.scaling import column_means, fit_scaling
from skfactor._numerics.statespace import prediction
from skfactor._numerics.statespace.kalman import filter_panel, kalman_for
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.smoothing import smooth_panel
from skfactor._numerics.trends import Trends, fit_trends
from skfactor._panel.frequency import (
    MIN_ROWS_IN_PERIOD,
    Frequency,
    align_period_ends,
    before_holidays,
    checked_ends,
    read_frequency,
)
from skfactor._panel.panel import Panel
from skfactor._panel.saving import former_names, save_as
from skfactor._panel.types import Label, Labels, Output

# The frequency of each series: a code such as "Q", or the number of rows per period.
Frequencies: TypeAlias = Mapping[Label, str | int] | None
# The aggregation scheme of each low-frequency series, or one scheme for all of them.
Rules: TypeAlias = Mapping[Label, str] | str | None
# A regressor counts as collinear if less than this fraction of its standard deviation
# is orthogonal to the preceding ones. Both tolerances only allow for rounding error.
_COLLINEARITY_TOLERANCE = 1e-7
# Periods whose sums of aggregation weights differ by less than this are equally long.
_LENGTH_TOLERANCE = 1e-9


class Units(NamedTuple):
    """The map between data and model units: x = (y - level - effects) / scale."""

    level: Floats | Trends  # (N,) means, or linear trends
    scale: Floats  # (N,)
    nonconstant: Bools  # (N,) the series in the model; the others have zero loadings
    empty: Bools  # (N,) the series without any observation in training
    effects: Floats | None = None  # (T, N) known effects on the grid of one panel
    start: int = 0  # the first period of that grid

    def level_at(self, periods: Ints | Floats) -> Floats:
        """Return the level plus the effects, broadcastable to (periods, series)."""
        level = self.level.at(periods) if isinstance(self.level, Trends) else self.level
        if self.effects is None:
            return level
        return level + self.effects[np.asarray(periods, dtype=int) - self.start]

    def apply(self, panel: Panel) -> Floats:
        """Convert a panel to model units, with NaN for series not in the model."""
        values = panel.values - self.level_at(panel.periods)
        values /= np.where(self.nonconstant, self.scale, np.nan)
        return values

    def undo(
        self, standardized: Floats, periods: Ints, out: Floats | None = None
    ) -> Floats:
        """Convert the rows of ``periods`` from model units to those of the data."""
        scale = np.where(self.empty, np.nan, self.scale * self.nonconstant)
        values: Floats = np.multiply(standardized, scale, out)
        values += self.level_at(periods)
        return values


class Exogenous(NamedTuple):
    """Columns of the panel that are exogenous regressors for all the other series.

    With standardised regressors z_t, the effect on series i is b_i' z_t. For a
    low-frequency series, this is the effect on its latent high-frequency series.
    """

    columns: Ints  # (K,) positions of the regressors in the panel
    mean: Floats  # (K,) means over the training periods
    scale: Floats  # (K,) standard deviations over the training periods
    coefficients: Floats  # (N, K) rows b_i', in the units of the data
    # (N, K) the coefficients that the data identify; None in formats 1 and 2
    identified: Bools | None = None

    def table(self, values: Floats, names: pd.Index) -> pd.DataFrame:
        """Label (N, K) coefficients or their errors, per unit of each regressor."""
        if self.identified is not None:
            values = np.where(self.identified, values, np.nan)
        table = pd.DataFrame(values / self.scale, names, names[self.columns])
        return table.iloc[np.delete(np.arange(len(names)), self.columns)]

    def standardized(self, panel: Panel) -> Floats:
        """Return the standardised regressors z_t, with shape (T, K).

        A regressor may be missing only in a period of the sample in which no other
        series is observed. It is then set to its mean.
        """
        values = panel.values[:, self.columns]
        others = np.delete(panel.values, self.columns, axis=1)
        needed = np.asarray(~np.isnan(others).all(axis=1))
        needed[panel.rows.max() + 1 :] = True
        rows, which = np.nonzero(np.isnan(values) & needed[:, None])
        if len(rows):
            advice = "Exogenous columns must be known wherever a series has a value."
            if rows[0] > panel.rows.max():
                advice = (
                    "Supply its future values: pass them to forecast in given=, or "
                    "to nowcast and news as extra rows of X in which all other "
                    "series are missing."
                )
            raise ValueError(
                f"The exogenous column {panel.name_series(self.columns[which[:1]])} "
                f"has no value at {panel.name_row(rows[0])}. {advice}"
            )
        return np.nan_to_num((values - self.mean) / self.scale)

    def latent(self, panel: Panel) -> Floats:
        """Return the (T, N) effects b_i' z_t, before any temporal aggregation."""
        return self.standardized(panel) @ self.coefficients.T

    def at(self, panel: Panel, low_frequency: tuple[Aggregation, ...]) -> Floats:
        """Return the (T, N) effects on the observed series.

        Effects on low-frequency series are aggregated. The column of a regressor holds
        the regressor itself, so that nothing of it is left to model.
        """
        effects = self.latent(panel)
        for series, aggregation in by_frequency(low_frequency, panel.n_series)[1:]:
            latent = effects[:, series]
            effects[:, series] = aggregation.apply(latent, before=latent[0])
        effects[:, self.columns] = self.mean + self.scale * self.standardized(panel)
        return effects


class Lengths(NamedTuple):
    """The effect of unequal period lengths on low-frequency series.

    For example, sales in a month of five weeks exceed those in a month of four by one
    week's sales. The effect is m_it (w_it - w_i), where w_it is the sum of the
    aggregation weights of the period that ends in row t.
    """

    per_row: Trends  # m_it, the latent series' mean or trend; 0 if there is no effect
    usual: Floats  # (N,) w_i, the average of w_it

    def at(self, panel: Panel, low_frequency: tuple[Aggregation, ...]) -> Floats:
        """Return the (T, N) effects, in the units of the data."""
        extra = _total_weights(panel, low_frequency) - self.usual
        return self.per_row.at(panel.periods) * extra


class Effects(NamedTuple):
    """The known effects, which are subtracted from the series before scaling."""

    exogenous: Exogenous | None = None
    lengths: Lengths | None = None

    def at(self, panel: Panel, low_frequency: tuple[Aggregation, ...]) -> Floats | None:
        """Return the (T, N) sum of the effects in the data's units, or None."""
        parts = [part.at(panel, low_frequency) for part in self if part is not None]
        return np.sum(parts, axis=0) if parts else None

    @property
    def regressors(self) -> list[int]:
        """The positions of the exogenous columns in the panel."""
        return [] if self.exogenous is None else self.exogenous.columns.tolist()


class LowFrequencySeries(NamedTuple):
    """The frequency and aggregation scheme of a low-frequency series.

    It does not depend on any panel's rows. `aggregations_on` turns it into an
    `Aggregation`, which lists the rows of a given panel in which the periods end.
    """

    series: int  # position of the series in the panel
    rule: str  # aggregation scheme, one of `RULES`
    frequency: Frequency


@dataclass(frozen=True)
class FittedModel:
    """Everything on which the results of a state-space estimator depend.

    The ends of low-frequency periods and the known effects differ from panel to panel.
    A function that takes a panel therefore starts with ``model.on(panel)``.
    """

    parameters: FactorModel
    units: Units
    history: Panel  # the training panel, with its calendar and series names
    factor_names: pd.Index  # (r,)
    n_shocks: int  # q, the rank of the covariance of the VAR's innovations
    first_factors: Floats  # (r,) smoothed factors in the first training period
    # In the same order as ``parameters.low_frequency``.
    low_frequency: tuple[LowFrequencySeries, ...] = ()
    effects: Effects = Effects()  # noqa: RUF009
    grid: tuple[int, int] | None = None  # first period and length; set by `on`
    # (T,) period weights in training; None if all are 1
    date_weights: Floats | None = None
    fixed_loadings: Bools | None = None  # (N, r) True where the user fixed a loading
    # (p, r) the estimated factors before the first training period, for models in
    # levels. Those saved in formats 1 and 2 have None, and filter from a diffuse start.
    initial_lags: Floats | None = None
    # In a FAVAR, the positions of the series that are factors themselves, and of those
    # that do not respond to them within the period.
    observed_factors: tuple[int, ...] = ()
    slow_moving: tuple[int, ...] = ()

    @property
    def period_weights(self) -> Floats:
        """The (T,) ``date_weights``, or ones if there are none."""
        weights = self.date_weights
        return np.ones(self.history.n_periods) if weights is None else weights

    def following(self, panel: Panel) -> "FittedModel":
        """Return a copy whose low-frequency periods align with an undated panel."""
        return replace(self, low_frequency=following(self.low_frequency, panel))

    def on(self, panel: Panel) -> "FittedModel":
        """Return a copy with the period ends and known effects of this panel."""
        model = self.following(panel)
        low_frequency = aggregations_on(model.low_frequency, panel)
        effects = self.effects.at(panel, low_frequency)
        return replace(
            model,
            parameters=self.parameters._replace(low_frequency=low_frequency),
            units=self.units._replace(effects=effects, start=panel.start),
            grid=(panel.start, panel.n_periods),
        )

    def description(self) -> tuple[object, ...]:
        """Return what, besides the history, determines the results for any panel."""
        parameters = self.parameters._replace(low_frequency=(), past=None)
        units = self.units._replace(effects=None, start=0)
        return parameters, units, self.low_frequency, self.effects

    def standardize(self, panel: Panel) -> Floats:
        """Return the (T, N) panel in model units, as input to the Kalman filter."""
        if self.low_frequency or any(self.effects):
            assert self.grid == (panel.start, panel.n_periods), "call `on` first"
        return self.units.apply(panel)


former_names(FittedModel, slow="low_frequency")
former_names(FactorModel, slow="low_frequency")
former_names(Units, live="nonconstant")


save_as(
    state_space=FittedModel,
    factor_model=FactorModel,
    units=Units,
    aggregation=Aggregation,
    slow_series=LowFrequencySeries,
    frequency=Frequency,
    effects=Effects,
    exogenous=Exogenous,
    period_lengths=Lengths,
)


def log_density(model: FittedModel, panel: Panel) -> tuple[Floats, Bools]:
    """Return log p(x_t | x_1..x_{t-1}), and a mask of the observations it covers."""
    model = model.on(panel)
    _, density, kalman = filter_panel(model.standardize(panel), model.parameters)
    return density, kalman.layout.counted(model.parameters)


def smooth(
    model: FittedModel, panel: Panel, return_std: bool, return_cov: bool
) -> Output | tuple[Output, Output]:
    """Return the smoothed factors E[F_t | x_1..x_T].

    Their standard errors or error covariances are also returned on request.
    """
    if return_std and return_cov:
        raise ValueError("Ask for return_std or return_cov, not both.")
    model = model.on(panel)
    values, names = model.standardize(panel), model.factor_names
    means, covariances, _ = smooth_panel(values, model.parameters)
    factors = panel.wrap(means, names)
    if not (return_std or return_cov):
        return factors
    if return_cov:
        return factors, covariances[panel.rows]
    return factors, panel.wrap(diagonal_std(covariances), names)


def common_component(model: FittedModel, panel: Panel) -> pd.DataFrame:
    """Return the smoothed common component plus the deterministic terms."""
    model = model.on(panel)
    values = model.standardize(panel)
    states = kalman_for(values, model.parameters).smoothed_states(values)
    common = prediction.common_component(states, model.parameters)
    return panel.frame(model.units.undo(common, panel.periods))


def implied_series(model: FittedModel, factors: Panel) -> Floats:
    """Return the series implied by given factors, with regressors at their means."""
    unknown = np.full((factors.n_periods, model.history.n_series), np.nan)
    model = model.on(replace(factors, values=unknown))
    parameters = model.parameters
    common = factors.values @ parameters.loadings.T
    groups = by_frequency(parameters.low_frequency, common.shape[1])
    for series, aggregation in groups[1:]:
        # Aggregation needs values before the first row. Growth rates are set to their
        # mean there, and levels to their first value.
        before = common[0, series] if parameters.in_levels else 0.0
        common[:, series] = aggregation.apply(common[:, series], before)
    return model.units.undo(common, factors.periods)


def diagonal_std(covariances: Floats) -> Floats:
    """Return the (T, r) standard errors of (T, r, r) covariance matrices."""
    return np.sqrt(np.einsum("tii->ti", covariances).clip(0))


def read_exogenous(panel: Panel, columns: Ints) -> Exogenous:
    """Return the exogenous regressors, with zero coefficients.

    Raise an error if one is constant or collinear with the others.
    """
    if len(columns) == panel.n_series:
        raise ValueError("exogenous lists every column of X, which leaves no series.")
    mean, scale, varies = fit_scaling(panel.values[:, columns])
    zeros = np.zeros((panel.n_series, len(columns)))
    exogenous = Exogenous(columns, mean, scale, zeros)
    values = exogenous.standardized(panel)
    pivots = np.zeros(len(columns))
    pivots[: len(values)] = np.abs(np.diag(np.linalg.qr(values, mode="r")))
    if (
        redundant := ~varies | (pivots < _COLLINEARITY_TOLERANCE * np.sqrt(len(values)))
    ).any():
        raise ValueError(
            f"From {panel.name_row(0)} to {panel.name_row(panel.n_periods - 1)}, the "
            f"exogenous column {panel.name_series(columns[redundant][:1])} is "
            "constant or collinear with the preceding ones, so its coefficient is "
            "not identified. Drop it. The model already has an intercept for each "
            "series."
        )
    return exogenous


def fit_lengths(
    panel: Panel, low_frequency: tuple[Aggregation, ...], degree: int
) -> Lengths | None:
    """Estimate the effect of period length, or return None if no series shows one.

    A series has the effect if dividing it by the length of its periods lowers the mean
    absolute deviation of its first differences. This test is needed because a total for
    a calendar month, placed in a weekly panel, does not depend on whether the month has
    four rows or five. ``degree`` is that of the polynomial trend m_it.
    """
    if all(len(aggregation.ends) == 2 for aggregation in low_frequency):
        return None
    totals = _total_weights(panel, low_frequency)
    usual = totals.mean(axis=0)
    per_row = panel.values / totals
    roughness = [
        column_means(np.abs(differences - column_means(differences)))
        for differences in (difference(per_row * usual), difference(panel.values))
    ]
    chosen = (roughness[0] < roughness[1]) & (
        np.ptp(totals, axis=0) > _LENGTH_TOLERANCE
    )
    if not chosen.any():
        return None
    degrees = np.full(panel.n_series, degree)
    return Lengths(fit_trends(np.where(chosen, per_row, 0.0), degrees), usual)


def _total_weights(panel: Panel, low_frequency: tuple[Aggregation, ...]) -> Floats:
    """Return the (T, N) sums of aggregation weights; 1 for high-frequency series."""
    totals = np.ones(panel.values.shape)
    for series, aggregation in by_frequency(low_frequency, panel.n_series)[1:]:
        totals[:, series] = aggregation.apply(totals[:, series[:1]], before=1.0)
    return totals


def read_low_frequency_series(
    panel: Panel, quarterly: Labels, frequencies: Frequencies, rules: Rules, usual: str
) -> tuple[LowFrequencySeries, ...]:
    """Validate an estimator's ``quarterly``, ``frequencies`` and ``aggregation``.

    Return the low-frequency series in column order. ``usual`` is the aggregation scheme
    of those for which ``rules`` gives none.
    """
    given = _by_position(panel, frequencies, "frequencies", "{'gdp': 'Q'}")
    shorthand = panel.positions(quarterly, "quarterly").tolist()
    if both := sorted(given.keys() & shorthand):
        raise ValueError(
            f"Series {panel.name_series(np.array(both))} is in both quarterly and "
            "frequencies. Remove it from one."
        )
    given |= dict.fromkeys(shorthand, "Q")
    if isinstance(rules, str) and not given:
        raise ValueError(
            f"aggregation={rules!r} has no series to apply to. List the low-frequency "
            "series in frequencies."
        )
    named = {}
    if not isinstance(rules, str):
        named = _by_position(panel, rules, "aggregation", "{'gdp': 'yoy'}")

    low_frequency = []
    for series in sorted(given.keys() | named.keys()):
        name = panel.name_series(np.array([series]))
        rule = named.get(series, rules if isinstance(rules, str) else usual)
        if not isinstance(rule, str) or rule not in RULES:
            raise ValueError(
                f"The aggregation of series {name} must be one of "
                f"{', '.join(map(repr, RULES))}; got {rule!r}."
            )
        frequency = read_frequency(given.get(series, 1), panel.calendar, name)
        if str(given.get(series)).upper() in ("W", "WEEKLY"):
            rows = np.flatnonzero(~np.isnan(panel.values[:, series]))
            frequency = align_period_ends(frequency, panel, rows)
        if rule == "yoy" and not frequency.per_year:
            raise ValueError(
                f"aggregation='yoy' for {name} needs periods that make up a year. "
                "Give X dates, and the series a frequency of 'W', 'M', 'Q' or 'Y'."
            )
        if (
            frequency.rows_in_period(panel.calendar) > MIN_ROWS_IN_PERIOD
            or rule == "yoy"
        ):
            low_frequency.append(LowFrequencySeries(series, rule, frequency))
        elif series in shorthand:
            raise ValueError(
                "quarterly needs a monthly index or one of higher frequency, but X "
                f"is quarterly, like series {name}."
            )
        elif series not in given:
            raise ValueError(
                f"aggregation names series {name}, which has the frequency of the "
                "rows. If it has a lower frequency, list it in frequencies."
            )
    return tuple(low_frequency)


def _by_position(
    panel: Panel, given: object, parameter: str, example: str
) -> dict[int, object]:
    """Convert a mapping keyed by series label to one keyed by column position."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise ValueError(
            f"{parameter} must be a mapping such as {example}; got {given!r}."
        )
    return {
        int(panel.positions([series], parameter)[0]): value
        for series, value in given.items()
    }


def following(
    low_frequency: tuple[LowFrequencySeries, ...], panel: Panel
) -> tuple[LowFrequencySeries, ...]:
    """Align the periods of low-frequency series with their values in the panel.

    Without dates, only the positions of the observations show where a period ends.
    """
    found = {
        frequency: frequency.following(panel, series)
        for frequency, series in _by_calendar(low_frequency).items()
    }
    return tuple(
        each._replace(frequency=found[each.frequency]) for each in low_frequency
    )


def aggregations_on(
    low_frequency: tuple[LowFrequencySeries, ...], panel: Panel
) -> tuple[Aggregation, ...]:
    """Return the `Aggregation` of each low-frequency series on the panel's grid.

    Raise an error unless each observation is in the last row of its period. Periods of
    equal length are stored by their first two ends.
    """
    calendars = {}
    for frequency, series in _by_calendar(low_frequency).items():
        ends = checked_ends(panel, series, frequency, max(frequency.per_year, 1), 1)
        even = frequency.unit in ("row", panel.calendar and panel.calendar.unit)
        even = even and len(set(np.diff(ends))) == 1
        calendars[frequency] = tuple((ends[:2] if even else ends).tolist())
    return tuple(
        Aggregation(series, rule, calendars[frequency], frequency.per_year)
        for series, rule, frequency in low_frequency
    )


def on_trading_days(
    ends: Ints,
    low_frequency: tuple[LowFrequencySeries, ...],
    target: LowFrequencySeries,
    panel: Panel,
) -> Ints:
    """Move the target's period ends off holidays, as `aggregations_on` does."""
    series = _by_calendar(low_frequency)[target.frequency]
    rows = np.nonzero(~np.isnan(panel.values[:, series]))[0]
    return before_holidays(ends, panel, rows)


def _by_calendar(
    low_frequency: tuple[LowFrequencySeries, ...],
) -> dict[Frequency, list[int]]:
    """Group the positions of the low-frequency series by frequency."""
    groups: dict[Frequency, list[int]] = {}
    for series, _, frequency in low_frequency:
        groups.setdefault(frequency, []).append(series)
    return groups
