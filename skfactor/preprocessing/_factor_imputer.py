"""Imputation of the missing values of a panel of raw series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skfactor._fitted.intervals import Interval
from skfactor._numerics.arrays import Floats
from skfactor._numerics.imputation import (
    N_COMPONENTS,
    Equations,
    ImputationModel,
    Validation,
    estimate_missing,
    fit_imputation,
    hide_like_missing,
    validate,
)
from skfactor._panel.checks import check_integer, check_number, warn
from skfactor._panel.panel import Panel
from skfactor._panel.saving import save_as
from skfactor._panel.seasons import fit_seasonal_model, read_cycles
from skfactor._panel.types import Column, Output, Table
from skfactor.exceptions import MissingDataWarning
from skfactor.preprocessing._base import Preprocessor

save_as(
    imputation_equations=Equations,
    imputation_model=ImputationModel,
    imputation_validation=Validation,
)


class FactorImputer(Preprocessor):
    r"""Estimate missing values from the other series and from each series' own values.

    The series may be raw: they may trend, persist and be seasonal. With :math:`z` for
    the seasonally adjusted series, the model is

    .. math::
        z_{it} = a_i + b_i t + \lambda_i' F_t + \sum_{j \in S_i} \beta_{ij} z_{jt}
        + e_{it}, \qquad \phi_i(L) e_{it} = \sigma_i \varepsilon_{it},

    where :math:`F_t` are common factors, and :math:`S_i` holds the few series that add
    to them, such as near copies or the other terms of a total. A missing value is
    estimated by its conditional mean. Observed values are returned unchanged.

    `impute` uses earlier and later rows, and is the more accurate. `transform` uses no
    later row, so it can prepare features for forecasting.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Number of factors, which may be 0. "auto" hides observations in the pattern of
        the missing values, and takes whichever of 0, 1, 2, 4 and 8 recovers them best.
    seasons : "auto", "day", "week", "year", int, list or None, default="auto"
        The seasonal cycles to test each series for, by name or as a number of rows.
        "auto" takes those that the dates of the rows can show, and None takes none.

    Attributes
    ----------
    n_components_ : int
        Number of factors.
    validation_loss_ : Series
        The mean squared error at the hidden values for each number of factors,
        relative to its mean over those numbers.

    See Also
    --------
    DynamicFactorEM.impute : Imputes stationary series, also of mixed frequencies.
    sklearn.impute.IterativeImputer : Imputes rows that have no order in time.

    Notes
    -----
    A series that is constant in training, or has fewer than eight values, is treated as
    a random walk of its own. A series without any value stays missing in `impute`, and
    is 0 in `transform`, whose result is always finite.

    The series are ordered by their correlation with the others, and each equation uses
    only the series before it. Up to 12 of those enter :math:`S_i` by forward selection,
    or all enter together. :math:`\phi_i(L)` has up to 26 lags, and is estimated by
    Burg's method. The log densities of this order and of its reverse are averaged, and
    an information filter gives the exact conditional mean and variance of the missing
    values. Estimation alternates four times between that mean and the regressions, in
    which rows have Student-t weights. An outlier or level shift of over 12 standard
    deviations that few series share is removed first.

    An interval has the half-width :math:`q \, s_{it} \sqrt{1 + h_{it} / n_i}`. Here
    :math:`s_{it}` is the conditional standard deviation, :math:`h_{it}` the distance to
    the series' nearest observation, and :math:`n_i` its number of observations. The
    multiple :math:`q` gives the stated coverage at the values that `fit` hid.

    A panel of more than 160 series is split into groups of correlated series, each with
    its own model, so that the cost is about linear in the number of series. A total is
    used only if its terms fall in the same group, and its estimate is close but not
    exact.

    Examples
    --------
    >>> import numpy as np
    >>> from skfactor import FactorImputer
    >>> from skfactor.datasets import load_us_macro
    >>> X = load_us_macro().data.loc["1990":"2019"].copy()
    >>> actual = X.loc["2009-03", "UNRATE"]
    >>> X.loc["2009-01":"2009-06", "UNRATE"] = np.nan
    >>> imputer = FactorImputer().fit(X)
    >>> bool(abs(imputer.impute().loc["2009-03", "UNRATE"] - actual) < 0.3)
    True
    """

    _cold_start_cost = "they lack the values before them, and their trends may be wrong"

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        seasons: str | int | Sequence[str | int] | None = "auto",
    ) -> None:
        self.n_components = n_components
        self.seasons = seasons

    def impute(self, X: Table | None = None) -> Output:
        """Replace each missing value by its estimate from earlier and later rows.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The panel; by default the training data. If it has dates, the training rows
            that precede it are used as its history.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_series)
        """
        panel = self._panel_or_history(X)
        return panel.wrap(self._smooth(panel)[0], self._history.columns)

    def impute_interval(self, X: Table | None = None, level: float = 0.95) -> Interval:
        """Compute pointwise prediction intervals for the estimates of `impute`.

        The half-width is the model's standard deviation, times the quantile of the
        standardised errors at the values that `fit` hid.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            As in `impute`.
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1.

        Returns
        -------
        lower, upper : DataFrame of shape (n_periods, n_series)
            Both equal the value where it is observed.
        """
        check_number("level", level, 0, 1)
        panel, columns = self._panel_or_history(X), self._history.columns
        mean, std = self._smooth(panel, variances=True)
        half = self._validation.critical_value(level) * std
        return Interval(
            panel.frame(mean - half, columns), panel.frame(mean + half, columns)
        )

    def _fit(self, panel: Panel, y: Column | None) -> None:
        candidates = self._candidates(panel)
        cycles = (
            [] if self.seasons is None else read_cycles(panel, self.seasons, "seasons")
        )
        seen = ~np.isnan(panel.values)
        if (empty := np.asarray(~seen.any(axis=0))).any():
            warn(
                f"Series {panel.name_series(empty)} have no value in the training "
                "rows. Until they have one, transform sets them to 0 and impute leaves "
                "them missing. Drop them, or fit on rows in which they are observed.",
                MissingDataWarning,
            )

        hidden = hide_like_missing(seen)
        rest = replace(panel, values=np.where(hidden, np.nan, panel.values))
        seasonal = fit_seasonal_model(rest, cycles).terms(rest)
        self._validation = validate(panel.values, hidden, seasonal, candidates)
        self.n_components_ = self._validation.n_components
        self.validation_loss_ = pd.Series(
            self._validation.losses, pd.Index(candidates, name="n_components")
        )

        self._seasons = fit_seasonal_model(panel, cycles)
        seasonal = self._seasons.terms(panel)
        self._model = fit_imputation(panel.values, seasonal, self.n_components_)

    def _candidates(self, panel: Panel) -> list[int]:
        """Check ``n_components``, and return the numbers of factors to validate."""
        check_integer("n_components", self.n_components, 0, also=["auto"])
        most = min(panel.values.shape)
        if isinstance(self.n_components, str):
            return [count for count in N_COMPONENTS if count < most]
        if self.n_components > most:
            raise ValueError(
                f"n_components={self.n_components} is more than X allows: it has "
                f"{panel.n_series} series and {panel.n_periods} periods. Lower it, or "
                "use 'auto'."
            )
        return [int(self.n_components)]

    def _transform(self, panel: Panel) -> Floats:
        return self._estimate(panel, one_sided=True)[0]

    def _complete(self, panel: Panel, paths: Floats) -> Floats:
        return paths

    def _smooth(self, panel: Panel, variances: bool = False) -> tuple[Floats, Floats]:
        """Estimate the missing values from all rows, and warn of those that remain."""
        mean, std = self._estimate(panel, variances=variances)
        if (empty := np.asarray(np.isnan(mean).any(axis=0))).any():
            warn(
                f"Series {self._history.name_series(empty)} have no value at all, so "
                "they stay missing. Drop them, or pass rows in which they are "
                "observed.",
                MissingDataWarning,
            )
        return mean, std

    def _estimate(self, panel: Panel, **options: bool) -> tuple[Floats, Floats]:
        seasonal = self._seasons.terms(panel)
        return estimate_missing(
            self._model, panel.values, seasonal, panel.periods, **options
        )
