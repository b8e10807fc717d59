"""The dynamic factor model in levels of Barigozzi and Luciani (2017)."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from skfactor._fitted.state_space import Frequencies, Rules, Units
from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import difference, last_seen
from skfactor._numerics.pca import masked_grams
from skfactor._numerics.scaling import column_means, magnitudes
from skfactor._numerics.statespace.levels import TrendSpecification, estimate_in_levels
from skfactor._numerics.statespace.m_step import Restrictions
from skfactor._numerics.statespace.quasi_ml import EMSpecification, noise_floor
from skfactor._numerics.statespace.weights import across_gaps, make_influence
from skfactor._panel.checks import check_choice, check_flag, check_number
from skfactor._panel.frequency import days_in_row, has_dates
from skfactor._panel.labels import factor_names
from skfactor._panel.panel import Panel
from skfactor._panel.types import Facts, Labels
from skfactor._panel.weights import Exclude, excluded_rows
from skfactor.decomposition._base import StationaryPanel
from skfactor.decomposition._em import (
    EMEstimator,
    FixedLoadings,
    LowFrequency,
    mask_excluded_periods,
    read_fixed_loadings,
)
from skfactor.decomposition._integrated import OUTPUTS, cumulate, first_differences

# In quarterly data, the variance of the innovations to a local trend's slope is this
# share of the variance of the series' first differences. The value is the inverse of
# the smoothing parameter of Hodrick and Prescott (1997).
_SLOPE_VARIANCE_RATIO = 1 / 1600
_QUARTERS_PER_YEAR = 4
_DAYS_PER_YEAR = 365.25


class NonstationaryEM(EMEstimator):
    r"""Dynamic factor model of a panel in levels (Barigozzi and Luciani 2017).

    Each series :math:`y_{it}` is detrended and scaled, as
    :math:`x_{it} = (y_{it} - a_i - b_i t) / s_i`. The model is then

    .. math::
        x_t &= \Lambda F_t + \xi_t, \\
        F_t &= A_1 F_{t-1} + \dots + A_p F_{t-p} + u_t, \qquad u_t \sim N(0, Q), \\
        \xi_{it} &= \rho_i \xi_{i,t-1} + e_{it}, \qquad e_{it} \sim N(0, \sigma_i^2),

    which is equations 12 to 14 of the paper, with :math:`Q = HH'` of rank :math:`q`.
    The VAR (``transition_``) is unrestricted, so the factors (``factors_``) may have
    unit roots and be cointegrated. In the paper :math:`\rho_i`
    (``idiosyncratic_ar_``) is 0 or 1; here it can also be estimated. The EM algorithm
    estimates :math:`\Lambda` (``loadings_``), the VAR and :math:`\sigma_i^2`
    (``noise_variance_``) by quasi-maximum likelihood. Missing values are allowed.

    The paper has :math:`p = 2` and ``idiosyncratic="white"``, and mentions no scale
    :math:`s_i`. Its section 4 uses the restrictions that ``stationary`` and
    ``equal_loadings`` impose. Local trends, mixed frequencies, regressors, fixed
    loadings, the treatment of outliers, and the acceleration and stopping rule of EM
    are additions to the 2017 paper.

    Parameters
    ----------
    n_components : int, default=1
        Number of factors, :math:`r`.
    factor_order : int, default=2
        Number of lags in the factors' VAR, :math:`p`.
    n_shocks : int, optional
        Number of common shocks, :math:`q`, which is the rank of the covariance of the
        VAR's innovations. By default it equals the number of factors.
    random_walks : "auto" or list of series, default="auto"
        Series whose idiosyncratic component is a random walk. "auto" selects those for
        which the PANIC test of Bai and Ng (2004) does not reject a unit root at 5%,
        unless white noise fits them better.
    stationary : list of series, optional
        Series that are exempt from that test. Their idiosyncratic component is white
        noise, unless ``idiosyncratic="ar1"``, so only common shocks move them in the
        long run.
    detrend : "auto" or list of series, default="auto"
        Series from which a linear trend is removed. The others are demeaned. "auto"
        selects those whose mean first difference is significant at 5%.
    local_trends : list of series, optional
        Series, such as GDP, that have a trend of their own whose slope is a random
        walk. The trend is smoothed over the training periods and extrapolated linearly.
        Their idiosyncratic component is white noise, unless ``random_walks`` lists
        them.
    equal_loadings : list of lists of series, optional
        Groups of series, such as GDP and GDI, whose loadings are restricted to be equal
        in the data's units.
    quarterly : list of series, optional
        The quarterly series. This is short for ``frequencies={series: "Q"}``.
    initial_variance : float, default=1e3
        Prior variance of the factors' level before the first period, as a multiple of
        the mean variance of the scaled first differences. It must be from 1 to 1e6.
        Results hardly depend on it between 1e2 and 1e5.
    standardize : bool, default=True
        Whether to scale each series so that its first differences have unit variance.
    max_iter : int, default=1000
        Maximum number of EM iterations.
    tol : float, default=1e-6
        EM stops when the log likelihood per observation rises by less than this in an
        iteration, on average over the last five.
    accelerate : bool, default=True
        Whether to extrapolate from the latest EM steps when that raises the likelihood.
    warm_start : bool, default=False
        Whether to start from the previous fit's parameters, if the model has the same
        structure.
    verbose : int, default=0
        If 1, show the progress.
    free_span : bool, default=False
        With fewer shocks than factors, whether EM also estimates the column space of
        :math:`H`. By default that space is kept at its starting value, which comes from
        principal components, because the M-step alone cannot change it.
    robust : bool, default=False
        Whether to detect outlying periods and observations, and downweight them in
        estimation. Factors are still estimated for those periods, and intervals widen
        around them.
    exclude : period, (first, last) tuple, or list of them, optional
        Periods to leave out of parameter estimation. Factors are still estimated for
        them.
    frequencies : mapping from series to str or int, optional
        The frequency of each series that is observed less often than the rows: "W",
        "M", "Q" or "Y", optionally anchored as in "Q-JAN" or "W-SAT", or a number of
        rows. Each value belongs in the last row that ends within its period; see
        `datasets.join_frequencies`.
    aggregation : str or mapping from series to str, optional
        How a low-frequency series aggregates its latent high-frequency values: as
        "growth" on the previous period (Mariano and Murasawa 2003), as "yoy" growth on
        the previous year, or as the period's "sum", "mean" or "last" value. The default
        is "mean".
    exogenous : list of series, optional
        Columns of X that enter every other series as regressors, and have no loadings.
        `forecast` takes their future values in ``given``.
    fixed_loadings : mapping from (series, factor) to float, optional
        Entries of ``loadings_`` that are imposed rather than estimated. A factor is
        given by its name, or by its position counted from 0.
    output : {"levels", "stationary"}, default="levels"
        Whether `transform` returns, and `inverse_transform` takes, the filtered factors
        or their first differences, which are the right predictors for growth rates. The
        differences are 0 in the first row and in rows without any observation.
    idiosyncratic : {"auto", "white", "ar1"}, default="auto"
        The model of the idiosyncratic components that are not random walks: white
        noise, as in the paper, or an AR(1). "auto" gives an AR(1) to those that are
        autocorrelated at the 1% level, but means "white" if ``random_walks`` or
        ``stationary`` lists series, as the paper does.

    Attributes
    ----------
    factors_, factor_std_ : DataFrame of shape (n_periods, n_components)
        Smoothed factors in levels, and the standard errors behind `factor_interval`,
        which allow for the estimation of the parameters.
    loadings_ : DataFrame of shape (n_series, n_components)
        Loadings of the scaled series, normalised to :math:`\Lambda'\Lambda / N = I`.
    components_ : ndarray of shape (n_components, n_series)
        The loadings, transposed.
    r_squared_ : DataFrame of shape (n_series, n_components)
        Share of the variance of each series' first differences that each factor adds to
        the earlier ones.
    common_component_ : DataFrame of shape (n_periods, n_series)
        :math:`\Lambda F_t` in the data's units, with the trend added back.
    random_walks_, detrended_ : Series of bool, of shape (n_series,)
        The series with :math:`\rho_i = 1`, and those with a linear trend.
    exogenous_coef_ : DataFrame of shape (n_other_series, n_exogenous)
        Coefficients on the exogenous columns, in the data's units. For a low-frequency
        series they apply to its latent high-frequency values. One that the data cannot
        identify is NaN.
    transition_ : ndarray of shape (n_components, n_components * factor_order_)
        The VAR's coefficients, :math:`(A_1, \dots, A_p)`.
    shock_covariance_ : ndarray of shape (n_components, n_components)
        Covariance of the VAR's innovations, :math:`Q`.
    noise_variance_, idiosyncratic_ar_ : ndarray of shape (n_series,)
        Innovation variance :math:`\sigma_i^2` and AR(1) coefficient :math:`\rho_i` of
        each idiosyncratic component.
    factor_order_, n_shocks_ : int
        The numbers of lags and of common shocks that were used.
    n_warmup_ : int
        Number of initial periods without factors, which is 0.
    log_likelihood_ : float
        Log likelihood of the scaled training panel, conditional on the first value of
        each random walk.
    loglike_ : ndarray of shape (n_iter_ + 1,)
        The log likelihood at the start and after each iteration, which never falls. If
        ``robust`` or ``exclude`` is set, it is that of the weighted panel.
    n_iter_, n_passes_ : int
        Number of EM iterations, and of the Kalman filter runs that they took.
    converged_ : bool
        Whether EM met ``tol`` within ``max_iter`` iterations.
    date_weights_ : Series of shape (n_periods,)
        Each period's weight in estimation, which is 1 unless outlying or excluded.
    mean_, scale_ : ndarray of shape (n_series,)
        Mean of each series, and standard deviation :math:`s_i` of its first
        differences. For a series with a long gap, the mean is the one that the factors
        imply for the whole sample.

    See Also
    --------
    TrendCycleDecomposer : Splits these factors into common trends and cycles.
    DynamicFactorEM : The corresponding model for stationary series.

    References
    ----------
    Barigozzi, M. and Luciani, M. (2017). "Common factors, trends, and cycles in large
    datasets". Finance and Economics Discussion Series 2017-111, Federal Reserve Board.

    Barigozzi, M. and Luciani, M. (2023). "Measuring the output gap using large
    datasets". Review of Economics and Statistics.

    Bai, J. and Ng, S. (2004). "A PANIC attack on unit roots and cointegration".
    Econometrica, 72(4), 1127-1177.

    Examples
    --------
    >>> from skfactor import NonstationaryEM
    >>> from skfactor.datasets import make_cointegrated_factors
    >>> panel = make_cointegrated_factors(n_periods=120, n_series=20, random_state=0)
    >>> model = NonstationaryEM(2).fit(panel.data)
    >>> model.factors_.shape, model.converged_
    ((120, 2), True)
    """

    _in_levels = True

    def __init__(
        self,
        n_components: int = 1,
        *,
        factor_order: int = 2,
        n_shocks: int | None = None,
        random_walks: Labels = "auto",
        stationary: Labels = None,
        detrend: Labels = "auto",
        local_trends: Labels = None,
        equal_loadings: Iterable[Labels] | None = None,
        quarterly: Labels = None,
        initial_variance: float = 1e3,
        standardize: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-6,
        accelerate: bool = True,
        warm_start: bool = False,
        verbose: int = 0,
        free_span: bool = False,
        robust: bool = False,
        exclude: Exclude = None,
        frequencies: Frequencies = None,
        aggregation: Rules = None,
        exogenous: Labels = None,
        fixed_loadings: FixedLoadings = None,
        output: str = "levels",
        idiosyncratic: str = "auto",
    ) -> None:
        self.n_components = n_components
        self.factor_order = factor_order
        self.n_shocks = n_shocks
        self.random_walks = random_walks
        self.stationary = stationary
        self.detrend = detrend
        self.local_trends = local_trends
        self.equal_loadings = equal_loadings
        self.quarterly = quarterly
        self.initial_variance = initial_variance
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol
        self.accelerate = accelerate
        self.warm_start = warm_start
        self.verbose = verbose
        self.free_span = free_span
        self.robust = robust
        self.exclude = exclude
        self.frequencies = frequencies
        self.aggregation = aggregation
        self.exogenous = exogenous
        self.fixed_loadings = fixed_loadings
        self.output = output
        self.idiosyncratic = idiosyncratic

    def _fit_factors(self, panel: Panel, declared: LowFrequency) -> None:
        """Prepare the arguments of `estimate_in_levels`, which is the paper's method.

        `EMEstimator._fit` calls this after subtracting the effects of any exogenous
        regressors. ``declared`` holds the aggregation schemes of low-frequency series.
        """
        self._check_n_components(panel)
        check_flag("free_span", self.free_span)
        check_choice("output", self.output, OUTPUTS)
        check_number("initial_variance", self.initial_variance, 1, 1e6, inclusive=True)
        self.n_shocks_ = self._check_n_shocks(self.n_components)

        # The scale and the outlier weights are estimated from the first differences.
        differences, magnitude, _ = self._to_stationary(panel, declared)
        weighting = self._estimation_weights(panel, differences, magnitude)
        if self.robust:
            weighting = across_gaps(weighting, differences)
        differences = self._store_scaling(
            panel, differences, magnitude, weighting=weighting
        )
        tie = self._read_equal_loadings(panel)
        self.scale_ = _pool_scales(self.scale_, tie)
        low_frequency = tuple(
            each for each in declared if self._nonconstant[each.series]
        )
        influence = make_influence(weighting, low_frequency)
        differences = influence.ordinary(differences)
        variances = column_means(differences**2)

        restrictions = Restrictions(
            free_loadings=np.repeat(
                self._nonconstant[:, None], self.n_components, axis=1
            ),
            tie=tie,
            free_ar=np.zeros(panel.n_series, dtype=bool),
            blocks=(self.n_components,),
            n_shocks=self.n_shocks_,
            noise_floor=noise_floor(differences, low_frequency),
            free_span=self.free_span,
        )
        names = factor_names(self.n_components)
        fixed = read_fixed_loadings(panel, self.fixed_loadings, names, restrictions)
        trends = self._read_trends(panel, variances)
        mean_variance = 1.0 if self.standardize else variances[self._nonconstant].mean()

        estimate = estimate_in_levels(
            panel.values,
            self._scaling,
            influence,
            EMSpecification(self.factor_order, restrictions, fixed, low_frequency),
            trends,
            (self.initial_variance * mean_variance, mean_variance),
            self._em_settings(),
        )

        self.mean_ = estimate.mean
        self.detrended_ = pd.Series(estimate.detrended, panel.columns)
        self.random_walks_ = pd.Series(estimate.random_walks, panel.columns)
        n_levels = (~np.isnan(influence.ordinary(panel.values))).sum(axis=0)
        self._empty = (n_levels == 0) | (self._empty & (n_levels > 2))
        chosen = estimate.detrended if trends.detrended is None else trends.detrended
        has_trends = (chosen | trends.local_trends).any()
        self._cold_start_cost = "their trends start afresh" if has_trends else None
        units = Units(estimate.trends, self.scale_, self._nonconstant, self._empty)
        self._store_estimate(
            panel, estimate.em, estimate.values, influence, fixed, units=units
        )
        self._fitted = replace(self._fitted, initial_lags=estimate.initial_lags)

    def _transform(self, panel: Panel) -> Floats:
        factors = super()._transform(panel)
        if self.output == "levels":
            return factors
        return first_differences(factors, panel, self._nonconstant)

    def _common_component(self, factors: Panel) -> Floats:
        if self.output == "stationary":
            history = self._latest_history
            levels = cumulate(
                factors, super()._transform(history), history, self._nonconstant
            )
            factors = replace(factors, values=levels)
        return super()._common_component(factors)

    def _difference_covariances(self, seen: Bools) -> Floats:
        """Approximate the (T, r, r) error covariances of the differenced factors.

        They are those of the common shocks, given the differences of the series that
        are ``seen``, whose idiosyncratic variance is ``2 sigma^2 / (1 + rho)``.
        """
        model = self._model.parameters
        noise = 2 * model.noise_variance / (1 + model.ar)
        loadings = model.loadings / np.sqrt(noise)[:, None]
        information = masked_grams(seen & ~model.is_low_frequency, loadings)
        shocks = model.shock_covariance
        return shocks @ np.linalg.inv(np.eye(len(shocks)) + information @ shocks)

    def _to_stationary(self, panel: Panel, declared: LowFrequency) -> StationaryPanel:
        """Take first differences, omitting those that span an excluded period."""
        levels = mask_excluded_periods(panel, declared, self.exclude)
        differences = difference(levels)
        n_excluded = excluded_rows(panel, self.exclude).cumsum()
        if n_excluded[-1]:
            previous = last_seen(~np.isnan(levels))[:-1].clip(0)
            differences[1:][n_excluded[1:, None] > n_excluded[previous]] = np.nan
        return StationaryPanel(differences, magnitudes(levels))

    def _read_equal_loadings(self, panel: Panel) -> Ints:
        """Return, for each series, the first series of its group, or else itself."""
        tie = np.arange(panel.n_series)
        grouped = np.zeros(panel.n_series, dtype=bool)
        for group in self.equal_loadings or []:
            series = np.flatnonzero(panel.mask(group, "equal_loadings"))
            if len(series) < 2 or grouped[series].any():
                raise ValueError(
                    "equal_loadings must list separate groups of two or more series, "
                    f"such as [['GDP', 'GDI']]; got the group {group!r}."
                )
            grouped[series] = True
            series = series[self._nonconstant[series]]
            if len(series):
                tie[series] = series[0]
        return tie

    def _read_trends(self, panel: Panel, variances: Floats) -> TrendSpecification:
        """Validate the arguments that give the series their individual trends.

        ``variances`` are those of the scaled first differences.
        """
        detrended = _mask_unless_auto(panel, self.detrend, "detrend")
        local_trends = panel.mask(self.local_trends, "local_trends")
        stationary = panel.mask(self.stationary, "stationary")
        random_walks = _mask_unless_auto(panel, self.random_walks, "random_walks")
        if random_walks is not None and (random_walks & stationary).any():
            raise ValueError(
                f"Series {panel.name_series(random_walks & stationary)} are in both "
                "random_walks and stationary. Remove them from one."
            )
        check_choice("idiosyncratic", self.idiosyncratic, ("auto", "white", "ar1"))
        has_lists = random_walks is not None or stationary.any()
        is_tested = self.idiosyncratic == "auto" and not has_lists
        autoregressive = np.full(panel.n_series, self.idiosyncratic == "ar1")
        slope_variances = (local_trends & self._nonconstant) * variances
        slope_variances *= _SLOPE_VARIANCE_RATIO
        slope_variances *= _quarters_per_row(panel) ** 2
        return TrendSpecification(
            detrended,
            random_walks,
            stationary,
            None if is_tested else autoregressive,
            local_trends,
            slope_variances,
        )

    def _summary_facts(self) -> Facts:
        return {
            "Linear trends": int(self.detrended_.sum()),
            "Random walks": int(self.random_walks_.sum()),
        } | super()._summary_facts()


def _pool_scales(scale: Floats, tie: Ints) -> Floats:
    """Give tied series their mean scale, so that their loadings are equal unscaled."""
    pooled = scale.copy()
    for first in np.flatnonzero(np.bincount(tie) > 1):
        pooled[tie == first] = scale[tie == first].mean()
    return pooled


def _mask_unless_auto(panel: Panel, series: Labels, argument: str) -> Bools | None:
    """Flag the listed series, or return None if the argument is "auto"."""
    if isinstance(series, str) and series == "auto":
        return None
    return panel.mask(series, argument)


def _quarters_per_row(panel: Panel) -> float:
    """Return the length of a row in quarters. Undated rows are taken as quarterly."""
    if not has_dates(panel.calendar):
        return 1.0
    return _QUARTERS_PER_YEAR / (_DAYS_PER_YEAR / days_in_row(panel.calendar))
