"""Results for the last rows of a long panel, without filtering the earlier rows again.

The filter's state near the end of the history is cached, and `resumed` returns a model
that starts from it; see `_numerics.statespace.past`. The filtered factors and the
imputation here use that model, and so do forecasts and nowcasts.
"""

from dataclasses import replace

import numpy as np

from skfactor._fitted.state_space import FittedModel, LowFrequencySeries
from skfactor._numerics.arrays import Floats
from skfactor._numerics.lags import last_seen
from skfactor._numerics.statespace import prediction
from skfactor._numerics.statespace.kalman import Kalman, filter_panel
from skfactor._numerics.statespace.levels import filter_levels
from skfactor._numerics.statespace.past import Past, forgotten_after
from skfactor._panel.panel import Panel
from skfactor._panel.tail import checkpoint, longer_tails, since, source_of, whole
from skfactor._panel.types import Output


def resumed(
    model: FittedModel, panel: Panel, first: int, ar: Floats | None = None
) -> tuple[FittedModel, Panel]:
    """Return a model and a tail that give the panel's results from period ``first`` on.

    They are ``model`` and the whole panel if no time can be saved. If the results are
    also wanted for other AR(1) coefficients than the model's, pass those as ``ar``.
    """
    source, n_shared = source_of(panel)
    if not checkpoint(min(n_shared, first - source.start)):
        return model, whole(panel)
    own = np.abs(model.parameters.ar)
    memory = forgotten_after(own if ar is None else np.maximum(own, np.abs(ar)))
    memory[~model.units.nonconstant] = 0
    needed = _first_needed(model, panel, first, memory) - source.start
    n_rows, reach = checkpoint(min(n_shared, needed)), _reach(model, panel)
    if n_rows <= 2 * reach:
        return model, whole(panel)

    def summarize() -> tuple[Past, tuple[LowFrequencySeries, ...]]:
        early = source.first_rows(n_rows)
        fitted = model.on(early)
        values = fitted.standardize(early)
        past = Past(values, fitted.parameters, n_rows - reach, reach, memory)
        return past, fitted.low_frequency

    arguments = model.description(), memory, source.start, source.calendar
    past, low_frequency = model.history.memo.result(
        "filter", arguments, summarize, source.values, n_rows
    )
    parameters = model.parameters._replace(past=past)
    later = replace(model, parameters=parameters, low_frequency=low_frequency)
    tail = since(panel, source.start + past.first_row)
    # Without dates, the early and the late rows may disagree on where periods end.
    if not past.first_row or later.following(tail).low_frequency != low_frequency:
        return model, whole(panel)
    return later, tail


def _first_needed(model: FittedModel, panel: Panel, first: int, memory: Floats) -> int:
    """Return the earliest period whose smoothed state enters results from ``first`` on.

    Those results use each series' previous observation, unless it is older than its
    ``memory``, and the lags of the factors before the ragged edge.
    """
    parameters = model.parameters
    counted = model.units.nonconstant & ~parameters.is_low_frequency
    for tail in longer_tails(panel, first):
        seen, n_before = ~np.isnan(tail.values), first - tail.start
        last = last_seen(seen[:n_before], n_before - 1)[0]
        last = last[n_before - last <= memory]
        full = np.flatnonzero(2 * seen[:, counted].sum(axis=1) >= counted.sum())
        if len(full) and (last >= 0).all():
            row = min(last.min(initial=n_before), full[-1] - parameters.order)
            return tail.start + int(row)
    return tail.start


def _reach(model: FittedModel, panel: Panel) -> int:
    """Bound the number of consecutive rows that one observation involves."""
    spans = [
        (aggregation.span + 1) * each.frequency.max_rows_in_period(panel.calendar)
        for each, aggregation in zip(
            model.low_frequency, model.parameters.low_frequency, strict=True
        )
    ]
    return max([model.parameters.order + 1, *spans])


def filter_factors(model: FittedModel, panel: Panel) -> Floats:
    """Return the filtered factors E[F_t | x_1..x_t]."""
    return _run_filter(model, panel)[0][-panel.n_periods :]


def filtered_moments(model: FittedModel, panel: Panel) -> tuple[Floats, Floats]:
    """Return the filtered factors and their (T, r, r) error covariances."""
    factors, kalman = _run_filter(model, panel)
    rows = slice(-panel.n_periods, None)
    return factors[rows], kalman.filtered_covariances()[rows]


def _run_filter(model: FittedModel, panel: Panel) -> tuple[Floats, Kalman]:
    """Return the factors and the filter for the panel and the earlier rows it needs."""
    lags, history = model.initial_lags, model.history
    if lags is None or _starts_with(source_of(panel)[0], history):
        model, panel = resumed(model, panel, panel.start)
    if model.parameters.past is None:
        panel = whole(panel)
        lags = lags if lags is not None and _starts_with(panel, history) else None
    model = model.on(panel)
    values, parameters = model.standardize(panel), model.parameters
    if model.initial_lags is None:
        factors, _, kalman = filter_panel(values, parameters)
    else:
        factors, kalman = filter_levels(values, parameters, lags, history.n_periods)
    return factors, kalman


def _starts_with(panel: Panel, history: Panel) -> bool:
    """Return whether the panel starts in the first training period.

    An undated panel does if it has the first training observations in the same row.
    """
    if panel.is_placed_by(history):
        return panel.start == history.start
    n_rows = 1 + next(
        t for t, row in enumerate(history.values) if not np.isnan(row).all()
    )
    first, known = panel.values[:n_rows], history.values[: min(n_rows, panel.n_periods)]
    return np.allclose(first, known, rtol=1e-9, atol=0, equal_nan=True)


def impute(model: FittedModel, panel: Panel) -> Output:
    """Replace each missing value by its expectation given all the observations."""
    model, panel = resumed(model, panel, panel.start)
    model = model.on(panel)
    filled = prediction.impute(model.standardize(panel), model.parameters)
    filled = model.units.undo(filled, panel.periods)
    filled = np.where(np.isnan(panel.values), filled, panel.values)
    return panel.wrap(filled, model.history.columns)
