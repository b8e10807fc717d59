"""The trend-cycle decomposition of Barigozzi and Luciani (2017), as an estimator."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Bunch, Tags, get_tags
from sklearn.utils.metaestimators import available_if

from skfactor._fitted.intervals import Interval, normal_interval
from skfactor._fitted.uncertainty import cycle_std
from skfactor._numerics.arrays import Floats
from skfactor._numerics.lags import difference, last_seen
from skfactor._numerics.pca import marginal_r_squared
from skfactor._numerics.scaling import column_means, magnitudes
from skfactor._numerics.spectra import spectral_density
from skfactor._numerics.statespace.prediction import explained_shares
from skfactor._numerics.trend_cycle import Split, split_factors
from skfactor._numerics.var import lag_windows
from skfactor._panel.checks import check_choice, check_integer, check_memory, warn
from skfactor._panel.labels import factor_names, grid_table, grid_target
from skfactor._panel.panel import Panel
from skfactor._panel.types import Column, EstimatorLike, Table
from skfactor._panel.weights import label_weights
from skfactor._panel.wrappers import model_of, resolve
from skfactor.decomposition._base import (
    FactorEstimator,
    StationaryPanel,
    stationary_panel_of,
)
from skfactor.decomposition._integrated import OUTPUTS, cumulate, first_differences
from skfactor.decomposition._nonstationary_em import NonstationaryEM
from skfactor.decomposition._state_space import StateSpaceEstimator
from skfactor.exceptions import SpecificationWarning

# The cycles draw a warning if they have less than this share of the factors' stationary
# variance. The threshold is our choice, and affects no estimate.
_MIN_CYCLE_SHARE = 0.1
# Taking more columns than this for factors draws a warning. It is the largest number of
# factors that the selectors consider by default.
_MAX_GIVEN_FACTORS = 10


def _estimator_has(method: str) -> Any:
    """Make a method available only if the inner estimator has ``method``."""
    return available_if(lambda self: hasattr(self._template, method))


class TrendCycleDecomposer(MetaEstimatorMixin, FactorEstimator):
    r"""Decompose non-stationary factors into common trends and common cycles.

    This is the decomposition of Barigozzi and Luciani (2017, equations 19 to 21):

    .. math::
        F_t = \Phi_1 T_t + \Phi_0 H C_t + \Phi_0 (G_t - H C_t).

    The trends :math:`T_t = \Phi_1' F_t` (``trends_``) are the leading principal
    components of the factors, and :math:`G_t = \Phi_0' F_t` are the remaining,
    stationary ones. :math:`H` holds the leading eigenvectors of the innovation
    covariance of a VAR for :math:`G_t`, and the cycles are :math:`C_t = H' G_t`
    (``cycles_``). The last term is the residual cycle. Multiplying by the loadings
    decomposes every series. The paper's output gap is the cycle of GDP, in a model that
    restricts GDP and GDI to have the same common component.

    Here :math:`\Phi_1` and :math:`\Phi_0` hold the leading and the remaining
    eigenvectors of :math:`\sum_t F_t F_t'`, and we centre the factors first. The matrix
    :math:`H` is not the one in the factors' own VAR (the paper's equation 13).

    Parameters
    ----------
    estimator : estimator, optional
        A factor estimator for series in levels, usually `NonstationaryEM`, which is
        the default if ``n_components`` is given. If both are None, the columns of X are
        taken to be factors, whose loadings are normalised to
        :math:`\Lambda'\Lambda / N = I`.
    n_components : int, optional
        Number of factors to estimate, :math:`r`. It replaces that of ``estimator``.
    n_trends : int, default=1
        Number of common trends. In the paper it is :math:`q - d`, for :math:`q` common
        shocks and :math:`d` common cycles.
    n_cycles : int, optional
        Number of common cycles, :math:`d`. By default it is the estimator's number of
        shocks (or of factors, if it has no such number) minus ``n_trends``. If
        selectors leave no shock for a cycle, it is the number of factors minus
        ``n_trends``.
    cycle_order : int, default=2
        Number of lags in the VAR for :math:`G_t`.
    output : {"levels", "stationary"}, default="levels"
        Whether `transform` returns, and `inverse_transform` takes, the trends or their
        first differences. The cycles are stationary, and are never differenced.

    Attributes
    ----------
    trends_ : DataFrame of shape (n_periods, n_trends)
        The common trends :math:`T_t`, computed from the smoothed factors.
    cycles_ : DataFrame of shape (n_periods, n_cycles)
        The common cycles :math:`C_t`.
    factors_ : DataFrame of shape (n_periods, n_trends + n_cycles)
        The trends and cycles side by side. `transform` computes the same from the
        filtered factors.
    loadings_ : DataFrame of shape (n_series, n_trends + n_cycles)
        Loadings of the scaled series on the trends and cycles.
    components_ : ndarray of shape (n_trends + n_cycles, n_series)
        The loadings, transposed.
    r_squared_ : DataFrame of shape (n_series, n_trends + n_cycles)
        Share of the variance of each series' first differences that each trend or cycle
        adds to the earlier ones.
    estimator_ : estimator or None
        The fitted clone of ``estimator``, or the default one.
    date_weights_ : Series of shape (n_periods,)
        Each period's weight in the fit of ``estimator``, or 1 if it has no weights.
        The decomposition gives the periods the same weights.
    n_cycles_ : int
        The number of cycles that was used.
    n_warmup_ : int
        Number of initial periods without factors, which is 0.
    mean_, scale_ : ndarray of shape (n_series,)
        Mean of each series, and the scale that ``estimator`` gave it.

    See Also
    --------
    NonstationaryEM : The paper's estimator of the factors.
    CommonTrendsSelector : Chooses the number of common trends.
    OutputGap : Estimates an output gap without a choice of trends and cycles.

    References
    ----------
    Barigozzi, M. and Luciani, M. (2017). "Common factors, trends, and cycles in large
    datasets". Finance and Economics Discussion Series 2017-111, Federal Reserve Board.

    Examples
    --------
    >>> from skfactor import TrendCycleDecomposer
    >>> from skfactor.datasets import make_cointegrated_factors
    >>> panel = make_cointegrated_factors(random_state=0)
    >>> model = TrendCycleDecomposer(n_components=2).fit(panel.data)
    >>> list(model.decompose())
    ['deterministic', 'trend', 'cycle', 'residual_cycle', 'idiosyncratic']
    """

    standardize = True  # only `stationary_panel` uses it; the estimator scales the data

    def __init__(
        self,
        estimator: EstimatorLike | None = None,
        *,
        n_components: int | None = None,
        n_trends: int = 1,
        n_cycles: int | None = None,
        cycle_order: int = 2,
        output: str = "levels",
    ) -> None:
        self.estimator = estimator
        self.n_components = n_components  # type: ignore[assignment]
        self.n_trends = n_trends
        self.n_cycles = n_cycles
        self.cycle_order = cycle_order
        self.output = output

    @property
    def _template(self) -> EstimatorLike | None:
        """The unfitted estimator of the factors, or None if X holds the factors."""
        if self.estimator is None and self.n_components is not None:
            return NonstationaryEM()
        return self.estimator

    def _fit(self, panel: Panel, y: Column | None) -> None:
        check_integer("n_components", self.n_components, also=[None])
        check_choice("output", self.output, OUTPUTS)
        check_integer("n_trends", self.n_trends, 0)
        check_integer("n_cycles", self.n_cycles, 0, also=[None])
        check_integer("cycle_order", self.cycle_order)
        self._history, self.n_warmup_ = panel, 0

        self.estimator_: EstimatorLike = self._fit_estimator(panel, y)
        weights = np.ones(panel.n_periods)
        if self.estimator_ is None:
            _warn_if_not_factors(panel)
            # The columns of X are factors, in the paper's basis where L'L / N = I.
            self._store_scaling(panel, panel.values)
            loadings, norm = np.eye(panel.n_series), np.sqrt(panel.n_series)
        else:
            weights = np.asarray(getattr(self.estimator_, "date_weights_", weights))
            self.date_weights_ = label_weights(panel, weights)
            self.mean_ = column_means(panel.values)
            self._nonconstant = self.estimator_.components_.any(axis=0)
            loadings, norm = self.estimator_.components_.T, 1.0
        self.scale_ = getattr(self.estimator_, "scale_", np.ones(panel.n_series))
        factors = self._estimate_factors(panel, "smooth")
        self.n_cycles_ = self._choose_n_cycles(weights, factors.shape[1])

        self._split = split = split_factors(
            factors,
            norm * loadings,
            self.n_trends,
            self.n_cycles_,
            self.cycle_order,
            weights,
        )

        names = factor_names(self.n_trends, "trend")
        names += factor_names(self.n_cycles_, "cycle")
        parts = split.parts(factors)[:, : len(names)]
        r_squared = self._r_squared(
            np.where(self._nonconstant, panel.values, np.nan), parts
        )
        loadings = (
            self._nonconstant[:, None] * loadings @ split.backward[: len(names)].T
        )
        self._store_factors(panel, parts, loadings, r_squared, names=names)
        self.trends_ = self.factors_.iloc[:, : self.n_trends]
        self.cycles_ = self.factors_.iloc[:, self.n_trends :]

    def decompose(self, X: Table | None = None) -> Bunch:
        """Decompose every series into five components that add up to it.

        The components are computed from the smoothed factors, so they use later
        observations. In many series the last two components together are larger than
        the cycle. Do not read the cycle of such a series as a gap: raise ``n_cycles``,
        list the series in the estimator's ``stationary``, or use `OutputGap`.

        A quarterly series in a monthly panel gets a cycle in each month, for the three
        months that end there.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The panel. By default it is the training panel.

        Returns
        -------
        Bunch
            DataFrames ``deterministic``, ``trend``, ``cycle``, ``residual_cycle`` and
            ``idiosyncratic``, in the data's units. The last is NaN where ``X`` is.
        """
        panel = self._panel_or_history(X)
        parts = self._split.parts(self._estimate_factors(panel, "smooth"))
        _warn_if_cycles_are_small(self._split, parts, chosen=self.n_cycles is not None)
        deterministic = self._implied_series(panel, 0 * parts)
        trend, cycle, residual = (
            self._implied_series(panel, parts[:, group] @ self._split.backward[group])
            - deterministic
            for group in self._split.groups
        )
        idiosyncratic = panel.values - deterministic - trend - cycle - residual
        names = ("deterministic", "trend", "cycle", "residual_cycle", "idiosyncratic")
        frames = (
            panel.frame(part, self._history.columns)
            for part in (deterministic, trend, cycle, residual, idiosyncratic)
        )
        return Bunch(**dict(zip(names, frames, strict=True)))

    @_estimator_has("smooth")
    def cycle_interval(self, X: Table | None = None, level: float = 0.95) -> Interval:
        """Compute confidence intervals for each series' cycle.

        The cycle is measured from its mean in the training sample. The intervals allow
        for estimation error in the factors, the loadings and the decomposition, but
        treat the numbers of trends and cycles as known. A quarterly series in a monthly
        panel gets the interval of a single month, which is slightly too wide.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The panel. By default it is the training panel.
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1.

        Returns
        -------
        lower, upper : DataFrame of shape (n_periods, n_series)
        """
        panel, inner = self._panel_or_history(X), model_of(self.estimator_)
        if not isinstance(inner, StateSpaceEstimator):
            raise ValueError(
                "cycle_interval() needs a state-space estimator, such as "
                f"NonstationaryEM; got {type(inner).__name__}."
            )
        std = cycle_std(inner._model, self._split, self.cycle_order, panel)
        labelled = panel.frame(std, self._history.columns)
        return normal_interval(self.decompose(X).cycle, labelled, level)

    def spectra(
        self, n_frequencies: int = 100, window: int | None = None
    ) -> pd.DataFrame:
        """Estimate the spectra of the differenced trends, cycles and residual cycles.

        Parameters
        ----------
        n_frequencies : int, default=100
            Number of frequencies, evenly spaced from 0 to pi.
        window : int, optional
            Number of lags in the Bartlett window. By default it is the square root of
            the number of periods.

        Returns
        -------
        DataFrame of shape (n_frequencies, n_factors)
            Indexed by frequency, in radians per period.
        """
        check_integer("n_frequencies", n_frequencies, 2)
        check_integer("window", window, also=[None])
        panel = self._panel_or_history(None)
        parts = self._split.parts(self._estimate_factors(panel, "smooth"))
        check_memory(
            "n_frequencies", n_frequencies, 4 * (len(parts) + parts.shape[1] ** 2)
        )
        frequencies = pd.Index(np.linspace(0, np.pi, n_frequencies), name="frequency")
        window = window or int(np.sqrt(len(parts)))
        density = spectral_density(np.diff(parts, axis=0), frequencies, window)
        names = list(self._output_columns())
        names += factor_names(parts.shape[1] - len(names), "residual_cycle")
        return pd.DataFrame(np.einsum("fii->fi", density).real, frequencies, names)

    @_estimator_has("score")
    def score(self, X: Table, y: Column | None = None) -> float:
        """Return the estimator's score, which the decomposition does not affect.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            Usually rows that follow the training rows.
        y : array-like, optional
            Passed on to the estimator's ``score``.

        Returns
        -------
        float
        """
        self._new_panel(X)
        return self.estimator_.score(X, y)

    def stationary_panel(self, X: Table, y: Column | None = None) -> Floats:
        """Return the estimator's stationary panel, or the standardised differences.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The data as `fit` takes them. No fit is needed.
        y : Series or array-like of shape (n_periods,), optional
            The target, for supervised steps within ``estimator``.

        Returns
        -------
        ndarray of shape (n_periods - n_warmup, n_varying_series)
        """
        if hasattr(self._template, "stationary_panel"):
            return stationary_panel_of(self._template, X, y)
        return super().stationary_panel(X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if self.estimator is not None:
            inner = get_tags(self.estimator)
            tags.input_tags.allow_nan = inner.input_tags.allow_nan
            tags.target_tags.required = inner.target_tags.required
        return tags

    def _stationary(self, panel: Panel) -> StationaryPanel:
        return StationaryPanel(difference(panel.values), magnitudes(panel.values))

    def _fit_estimator(self, panel: Panel, y: Column | None) -> EstimatorLike | None:
        """Return a fitted clone of ``estimator``, if it estimates factors in levels."""
        if self._template is None:
            return None
        estimator = clone(self._template)
        output = getattr(model_of(estimator), "output", None)
        if output in ("stationary", "whitened"):
            raise ValueError(
                "The decomposition needs factors in levels, but the estimator has "
                f"output={output!r}. Set output='stationary' on TrendCycleDecomposer "
                "instead."
            )
        if self.n_components is not None:
            if "n_components" not in estimator.get_params(deep=False):
                raise ValueError(
                    f"n_components={self.n_components} cannot be set on "
                    f"{type(estimator).__name__}. Leave it at None."
                )
            estimator.set_params(n_components=self.n_components)
        fitted = estimator.fit(grid_table(panel), grid_target(panel, y))
        if not hasattr(fitted, "components_"):
            raise ValueError(
                f"estimator must be a factor estimator, but {self.estimator!r} has "
                "no components_. Put any preprocessing before this step."
            )
        if getattr(fitted, "n_warmup_", 0):
            raise ValueError(
                f"{self.estimator!r} filters the trends out before it estimates its "
                "factors, so the factors have no trends. Use NonstationaryEM."
            )
        return fitted

    def _choose_n_cycles(self, weights: Floats, n_factors: int) -> int:
        """Return the number of cycles, after checking that the data allow it."""
        n_shocks = getattr(self.estimator_, "n_shocks_", None) or n_factors
        n_cycles = n_shocks - self.n_trends if self.n_cycles is None else self.n_cycles
        selector = resolve(self.estimator, "_stands_in")
        if selector is not None and self.n_cycles is None and n_cycles == 0:
            n_cycles = cycles_without_shocks(n_factors, self.n_trends)
        if n_cycles < 0 or not 1 <= self.n_trends + n_cycles <= n_factors:
            raise ValueError(
                f"n_trends={self.n_trends} and n_cycles={self.n_cycles} do not fit "
                f"{n_factors} factor(s) with {n_shocks} shock(s): together they must "
                "be from 1 to the number of factors, with no more trends than shocks."
            )
        needed = (n_factors - self.n_trends + 1) * self.cycle_order + 1
        # A period counts if it and all its lags have some weight.
        windows = lag_windows(weights[:, None], min(self.cycle_order, len(weights)))
        n_rows = min(self.cycle_order + windows.all(axis=1).sum(), len(weights))
        if n_factors > self.n_trends and n_rows < needed:
            raise ValueError(
                f"cycle_order={self.cycle_order} with {n_factors} factors needs at "
                f"least {needed} rows, but X has {n_rows} that it can use. Pass more "
                "rows, or lower cycle_order. If X holds series and not factors, set "
                "n_components."
            )
        return n_cycles

    def _r_squared(self, levels: Floats, parts: Floats) -> Floats:
        """Return the marginal R-squared of ``parts`` for the differenced series."""
        inner = model_of(self.estimator_)
        if isinstance(inner, NonstationaryEM):
            return explained_shares(levels, parts, inner._model.parameters)
        differences = difference(levels)
        return marginal_r_squared(
            differences - column_means(differences), difference(parts)
        )

    def _estimate_factors(self, panel: Panel, method: str) -> Floats:
        """Return the (T, r) factors from the estimator's ``method`` or `transform`.

        Without an estimator, the columns of the panel are the factors.
        """
        if self.estimator_ is not None:
            estimate = getattr(self.estimator_, method, self.estimator_.transform)
            return np.asarray(estimate(grid_table(panel, self._history)))
        # A missing factor keeps its last value, which does not look ahead.
        last = last_seen(~np.isnan(panel.values))
        carried = np.take_along_axis(panel.values, last, axis=0)
        return np.where((last >= 0) & self._nonconstant, carried, self.mean_)

    def _implied_series(self, panel: Panel, centered: Floats) -> Floats:
        """Return the series implied by factors that are ``centered`` on their mean."""
        factors = centered + self._split.center
        if self.estimator_ is None:
            return factors
        names = pd.Index(self.estimator_.get_feature_names_out())
        like = replace(self._history, columns=names)
        table = grid_table(replace(panel, values=factors), like)
        return np.asarray(self.estimator_.inverse_transform(table))

    def _filtered_parts(self, panel: Panel) -> Floats:
        """Return the trends, in levels, and the cycles of the filtered factors."""
        parts = self._split.parts(self._estimate_factors(panel, "transform"))
        return parts[:, : len(self.components_)]

    def _out_of_scale(self, panel: Panel) -> None:
        """Leave the check to the inner estimator. Given factors are not checked."""

    def _transform(self, panel: Panel) -> Floats:
        parts, trends = self._filtered_parts(panel), self._split.groups[0]
        if self.output == "stationary" and self._split.n_trends:
            parts[:, trends] = first_differences(
                parts[:, trends], panel, self._nonconstant
            )
        return parts

    def _common_component(self, factors: Panel) -> Floats:
        parts, trends = factors.values.copy(), self._split.groups[0]
        if self.output == "stationary" and self._split.n_trends:
            training = self._filtered_parts(self._latest_history)[:, trends]
            differences = replace(factors, values=parts[:, trends])
            parts[:, trends] = cumulate(
                differences, training, self._latest_history, self._nonconstant
            )
        backward = self._split.backward[: factors.n_series]
        return self._implied_series(factors, parts @ backward)


def cycles_without_shocks(n_factors: int, n_trends: int) -> int:
    """Return the number of cycles when selectors assign every shock to a trend.

    The factors that are not trends are then all taken as cycles, with a warning.
    """
    if n_factors <= n_trends:
        raise ValueError(
            f"The selectors assign all {n_factors} factor(s) to the {n_trends} "
            "trend(s), so every cycle would be 0. Set n_components above n_trends "
            "instead of selecting them, or set n_cycles=0 if you want only the trends. "
            "For an output gap, use OutputGap."
        )
    warn(
        f"The selectors assign every shock to the {n_trends} trend(s), so the "
        f"{n_factors - n_trends} other factor(s) are taken as the cycles. To choose "
        "otherwise, set n_cycles, or set n_shocks and n_trends yourself.",
        SpecificationWarning,
    )
    return n_factors - n_trends


def _warn_if_not_factors(panel: Panel) -> None:
    """Warn if the columns that are taken for factors look like a panel of series."""
    is_output = list(panel.columns) == factor_names(panel.n_series)
    if panel.n_series > _MAX_GIVEN_FACTORS and not is_output:
        warn(
            f"TrendCycleDecomposer takes the {panel.n_series} columns of X for "
            f"{panel.n_series} factors, so the series in the largest units make the "
            "trends. If X holds series, set n_components to estimate their factors.",
            SpecificationWarning,
        )


def _warn_if_cycles_are_small(split: Split, parts: Floats, *, chosen: bool) -> None:
    """Warn if there is no cycle, or if the cycles have little of the variance.

    The cycles are the directions with the largest innovations. Those need not be the
    most persistent, and so need not have the largest variance. ``chosen`` says whether
    the user set the number of cycles.
    """
    cycles, rest = (np.square(parts[:, group]).sum() for group in split.groups[1:])
    if not chosen and split.n_cycles == 0:
        warn(
            "Every shock is assigned to a trend, so each series' cycle is 0. Raise the "
            "estimator's n_components and n_shocks above n_trends.",
            SpecificationWarning,
        )
    elif split.n_cycles and cycles < _MIN_CYCLE_SHARE * (cycles + rest):
        warn(
            f"The {split.n_cycles} cycle(s) hold only {cycles / (cycles + rest):.0%} "
            "of the factors' variance after the trends are removed. Raise n_cycles, or "
            "add residual_cycle to cycle before reading it as a gap.",
            SpecificationWarning,
        )
