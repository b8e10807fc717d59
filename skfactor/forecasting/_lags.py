"""The regressors of a direct forecast: lags of the factors and of the target series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.lags import last_seen
from skfactor._panel.limits import check_lags
from skfactor._panel.types import Label


def trailing_gaps(values: Floats) -> Ints:
    """How many of the last rows each column lacks; 0 for an empty column."""
    return np.argmax(~np.isnan(values[::-1]), axis=0)


def choose_lags(
    factors: Floats, own: Floats, n_factor_lags: int, n_target_lags: int
) -> tuple[Ints, Ints]:
    """Each regressor's column, among the factors and then ``own``, and its lag.

    The lags of a column that ends early start as many rows back.
    """
    check_lags("n_factor_lags", n_factor_lags, *factors.shape)
    check_lags("n_target_lags", n_target_lags, *own.shape)
    r, n_own = factors.shape[1], own.shape[1]
    columns = [*range(r)] * n_factor_lags + [*range(r, r + n_own)] * n_target_lags
    if not columns:
        raise ValueError(
            "Nothing is left to regress on. Raise n_factor_lags, or name a target "
            "and raise n_target_lags."
        )
    lags = np.r_[
        np.arange(n_factor_lags).repeat(r), np.arange(n_target_lags).repeat(n_own)
    ]
    return np.array(columns), lags + trailing_gaps(np.hstack([factors, own]))[columns]


def name_lags(names: Sequence[Label], columns: Ints, lags: Ints) -> pd.Index:
    """Like ``factor1`` and ``factor1_lag1``."""
    return pd.Index(
        f"{names[column]}_lag{lag}" if lag else str(names[column])
        for column, lag in zip(columns, lags, strict=True)
    )


def take_lags(predictors: Floats, columns: Ints, lags: Ints) -> tuple[Floats, Ints]:
    """The regressors on the grid, and the row that each came from (-1: none).

    A missing value is replaced by the latest one before it.
    """
    wanted = np.arange(len(predictors))[:, None] - lags
    latest = last_seen(~np.isnan(predictors))
    sources = np.where(wanted >= 0, latest[wanted.clip(0), columns], -1)
    return np.where(sources >= 0, predictors[sources, columns], np.nan), sources
