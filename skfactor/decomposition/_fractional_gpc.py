"""Generalised principal components for factors with long memory (Ergemen 2016)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Floats
from skfactor._numerics.fractional import (
    Deterministic,
    fractional_difference,
    fractional_filter,
)
from skfactor._numerics.fractional_gpc import (
    CommonMemory,
    FactorMemory,
    GpcErrors,
    GpcModel,
    GpcSettings,
    common_memory,
    estimation_levels,
    fractional_gpc,
    pca_of_differences,
    uncentered,
    whiten,
)
from skfactor._numerics.memory import METHODS
from skfactor._numerics.scaling import Scaling
from skfactor._panel.checks import check_choice, check_flag, check_number, warn
from skfactor._panel.diagnostics import (
    MAX_ORDER,
    check_bounds,
    warn_of_drift,
    warn_of_failures,
    warn_on_bound,
)
from skfactor._panel.panel import Panel
from skfactor._panel.types import Column, Facts
from skfactor._panel.weights import Exclude, excluded_rows
from skfactor.decomposition._base import StationaryPanel
from skfactor.decomposition._static import StaticEstimator
from skfactor.exceptions import InferenceWarning

# A larger bias in the memory draws a warning, because the correction then falls short.
# The threshold is our choice.
_MAX_NOISE_BIAS = 0.12


class FractionalGPC(StaticEstimator):
    r"""Factors from levels whose order of integration is unknown and may be fractional.

    The model of Ergemen (2016), with deterministic terms added, is

    .. math::
        (x_{it} - \mu_i - \beta_i t) / s_i = \lambda_i' F_t + e_{it}, \qquad
        (1 - L)^d F_t = f_t,

    where the whitened factors :math:`f_t` have short memory. Step 1 takes principal
    components of the first differences. Step 2 estimates their memory :math:`d`
    (``memory_``). Step 3 whitens the panel by :math:`(1 - L)^d`, and takes principal
    components again. That gives the loadings :math:`\lambda_i` (``loadings_``) and
    :math:`f_t` (``whitened_factors_``), which is integrated to :math:`F_t`
    (``factors_``). Missing values are allowed.

    The paper writes :math:`\delta` for :math:`d`, and :math:`f_t(\delta)` for our
    :math:`f_t`; its plain :math:`f_t` is :math:`\Delta F_t`. The scale :math:`s_i` is
    ours. The paper's estimator is
    ``deterministic="first", debias=False, standardize=False, memory_bounds=(0, 1)``,
    with the other arguments at their defaults.

    Parameters
    ----------
    n_components : int, default=1
        Number of factors, :math:`r`.
    memory : {"css", "elw"} or float, default="css"
        How to estimate :math:`d`: by conditional sum of squares, or by two-step exact
        local Whittle, which is less sensitive to short-run dynamics. A number fixes it.
    memory_bounds : pair of float, default=(0, 1.5)
        The range in which :math:`d` is estimated. An estimate on a bound draws a
        warning. The paper's theory covers at most the range from 0 to 1.
    deterministic : {"level", "drift", "first"}, default="level"
        What is subtracted from each series before filtering: an estimated level, an
        estimated level and drift (for trending data), or the first observation. The fit
        warns if allowing for a drift would lower :math:`d` by more than 0.05 and by two
        standard errors.
    debias : bool, default=True
        Whether to correct the "css" estimate for the idiosyncratic noise in the
        estimated factors. The correction is ours. It falls short if the noise moves the
        estimate by more than 0.12, and the fit then warns.
    weighted : bool, default=False
        Whether to repeat step 3 with each series weighted by the inverse of its
        idiosyncratic variance.
    standardize : bool, default=True
        Whether to scale the first differences and the whitened series to unit mean
        square before estimation.
    max_iter : int, default=1000
        Maximum number of EM iterations for imputing missing values.
    tol : float, default=1e-9
        EM stops when the squared change in the imputed values is below this share of
        the panel's sum of squares.
    output : {"levels", "stationary", "whitened"}, default="levels"
        Whether `transform` returns, and `inverse_transform` takes, :math:`F_t` or
        :math:`f_t`. "stationary" and "whitened" both give :math:`f_t`, which is the
        right predictor for growth rates.
    robust : bool, default=False
        Whether to detect outlying periods and observations, and downweight them in
        estimation. Factors are still estimated for those periods. This applies to both
        the memory and the principal components.
    exclude : period, (first, last) tuple, or list of them, optional
        Periods to leave out of parameter estimation. Factors are still estimated for
        them.

    Attributes
    ----------
    factors_, whitened_factors_ : DataFrame of shape (n_periods, n_components)
        The factors in levels, :math:`F_t`, and the whitened factors :math:`f_t`. The
        latter have unit mean square, and are NaN in periods without any observation.
    factor_std_, whitened_factor_std_ : DataFrame of shape (n_periods, n_components)
        Their standard errors, from each period's regression on the loadings. They allow
        for heteroskedasticity and leverage, and those of :math:`f_t` for the error in
        :math:`d`. They are NaN in a period with no more series than factors.
    loadings_, loadings_std_ : DataFrame of shape (n_series, n_components)
        The loadings :math:`\lambda_i`, and their HAC standard errors, with
        :math:`4 (T / 100)^{2/9}` Newey-West lags and corrections for finite samples.
    loadings_covariance_ : ndarray of shape (n_series, n_components, n_components)
        HAC covariance of each series' loadings.
    components_ : ndarray of shape (n_components, n_series)
        The loadings, transposed.
    r_squared_ : DataFrame of shape (n_series, n_components)
        Share of each whitened series' mean square that each factor explains beyond
        earlier ones.
    memory_, memory_std_ : float
        The memory :math:`d`, and its standard error, which is 0 if it is fixed. The
        standard error includes the bias from noise in the factors, or a third of the
        correction with ``debias``. It also includes the bias from short-run dynamics in
        the factors, if a 5% test finds any; see `skfactor.stats.estimate_memory`.
    factor_memory_, factor_memory_std_ : Series of shape (n_components,)
        The memory of each factor, estimated separately and without ``debias``, and its
        standard error, which includes both biases.
    noise_variance_ : ndarray of shape (n_series,)
        Mean square of each whitened idiosyncratic component.
    mean_, drift_ : ndarray of shape (n_series,)
        The level :math:`\mu_i` in the first training period, and the drift
        :math:`\beta_i`.
    scale_ : ndarray of shape (n_series,)
        The root mean square :math:`s_i` of each whitened series.
    date_weights_ : Series of shape (n_periods,)
        Each period's weight in estimation, which is 1 unless the period is excluded
        or outlying.
    n_warmup_ : int
        Number of initial periods without factors, which is always 0.
    n_iter_ : int
        Number of EM iterations.
    converged_ : bool
        Whether EM converged.

    See Also
    --------
    FractionalDifferencer : Fractional differences of each series, as preprocessing.
    HamiltonPCA : Stationary factors from series in levels.
    NonstationaryEM : A dynamic factor model for series with unit roots.

    Notes
    -----
    `inverse_transform` returns levels. `score` is a one-step-ahead density, so on a
    panel without missing values it can be compared across all parameter settings. It
    treats interpolated values as known, so it is approximate just after missing values
    or a gap between dates.

    The filter interpolates missing values, and ``factors_`` is chain-linked: a missing
    series keeps its last idiosyncratic value, a new series counts from its second
    observation, and an empty row repeats the row before. With missing values,
    ``factors_`` therefore only approximates the integral of ``whitened_factors_``.

    Periods with under half the usual number of series have factors that are mostly
    noise. A run of them at the start or end of the sample is left out of steps 1 and 2,
    if it is longer than a twentieth of the sample and 50 other periods remain.

    References
    ----------
    Ergemen, Y. E. (2016). "Generalized efficient inference on factor models with
    long-range dependence". CREATES Research Paper 2016-5, Aarhus University.

    Examples
    --------
    >>> from skfactor import FractionalGPC
    >>> from skfactor.datasets import make_fractional_factors
    >>> panel = make_fractional_factors(n_components=3, memory=0.8, random_state=0)
    >>> model = FractionalGPC(3).fit(panel.data)
    >>> round(model.memory_, 1)
    0.8
    """

    _in_levels = True
    _cold_start_cost = "the filter, and any drift, start afresh"

    def __init__(
        self,
        n_components: int = 1,
        *,
        memory: float | str = "css",
        memory_bounds: tuple[float, float] = (0, 1.5),
        deterministic: Deterministic = "level",
        debias: bool = True,
        weighted: bool = False,
        standardize: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-9,
        output: str = "levels",
        robust: bool = False,
        exclude: Exclude = None,
    ) -> None:
        self.n_components = n_components
        self.memory = memory
        self.memory_bounds = memory_bounds
        self.deterministic = deterministic
        self.debias = debias
        self.weighted = weighted
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol
        self.output = output
        self.robust = robust
        self.exclude = exclude

    def _fit(self, panel: Panel, y: Column | None) -> None:
        self._check_pca_parameters(panel)
        settings = self._settings()
        fit = fractional_gpc(panel.values, excluded_rows(panel, self.exclude), settings)

        _warn_of_bias(fit.memory)
        self._store_sample(panel, fit.static.sample)
        self.memory_, self.memory_std_ = fit.memory.estimate, fit.memory.std
        if self.memory in METHODS and self.memory_ in settings.bounds:
            warn_on_bound(
                "the factors",
                self.memory_,
                settings.bounds,
                "memory_bounds",
                "FractionalGPC",
            )
        self._store_iterations(fit.static.pca)

        model, self.n_warmup_ = fit.model, 0
        self.mean_, self.drift_ = model.scaling.mean, model.drift
        self.noise_variance_, self._weights = model.noise_variance, model.series_weights
        self._store_factors(panel, fit.factors, model.loadings, fit.static.r_squared)
        self.whitened_factors_ = panel.frame(
            fit.whitened_factors, self._output_columns()
        )
        self._store_errors(panel, fit.errors)
        self._store_factor_memory(fit.factor_memory)

    def _settings(self) -> GpcSettings:
        """Validate the arguments, and collect those that determine the estimates."""
        check_number("memory", self.memory, -MAX_ORDER, MAX_ORDER, also=METHODS)
        bounds = check_bounds("memory_bounds", self.memory_bounds)
        check_choice("deterministic", self.deterministic, ("level", "drift", "first"))
        for name in ("debias", "weighted", "standardize", "robust"):
            check_flag(name, getattr(self, name))
        check_choice("output", self.output, ("levels", "stationary", "whitened"))
        return GpcSettings(
            n_components=self.n_components,
            memory=self.memory,
            bounds=bounds,
            deterministic=self.deterministic,
            debias=self.debias,
            weighted=self.weighted,
            standardize=self.standardize,
            robust=self.robust,
            tol=self.tol,
            max_iter=self.max_iter,
        )

    def _store_errors(self, panel: Panel, errors: GpcErrors) -> None:
        names, self._offset = self._output_columns(), errors.offset
        self.factor_std_ = panel.frame(errors.factor_std, names)
        self.whitened_factor_std_ = panel.frame(errors.whitened_factor_std, names)
        self.loadings_covariance_ = errors.loadings_covariance
        variances = np.diagonal(self.loadings_covariance_, axis1=1, axis2=2)
        self.loadings_std_ = pd.DataFrame(
            np.sqrt(np.maximum(variances, 0)), panel.columns, names
        )

    def _store_factor_memory(self, memory: FactorMemory) -> None:
        names = self._output_columns()
        self.factor_memory_ = pd.Series(memory.estimate, names, name="memory")
        self.factor_memory_std_ = pd.Series(memory.std, names, name="std")
        warn_of_failures(
            memory.estimate,
            names,
            memory.bounds,
            "memory_bounds",
            "NaN",
            "FractionalGPC",
        )

    def _stationary(self, panel: Panel) -> StationaryPanel:
        settings, excluded = self._settings(), excluded_rows(panel, self.exclude)
        levels, _, period_weights = estimation_levels(
            panel.values, excluded, self.robust
        )
        memory = common_memory(pca_of_differences(levels, settings), settings)
        _warn_of_bias(memory)
        whitened = whiten(levels, memory.estimate, self.deterministic)
        return StationaryPanel(whitened.values, whitened.magnitude, period_weights)

    def _adjust_scaling(self, scaling: Scaling) -> Scaling:
        return uncentered(scaling, self.standardize)

    @property
    def _parameters(self) -> GpcModel:
        """The fitted parameters, collected from the attributes."""
        return GpcModel(
            self.memory_,
            self._scaling,
            self.drift_,
            self.components_.T,
            self._weights,
            self.noise_variance_,
            self.robust,
        )

    def _standardized(self, panel: Panel) -> Floats:
        levels = self._parameters.scaled_levels(panel.values, panel.periods)
        return fractional_difference(levels, self.memory_)

    def _transform(self, panel: Panel) -> Floats:
        model = self._parameters
        levels = model.adjusted_levels(panel.values, panel.periods)
        if self.output == "levels":
            return model.level_factors(levels)
        return model.whitened_factors(fractional_difference(levels, self.memory_))

    def _common_component(self, factors: Panel) -> Floats:
        levels = factors.values
        if self.output != "levels":
            history = self._latest_history
            past = replace(history, values=self._transform(history))
            whitened = np.nan_to_num(factors.after(past).values)
            integrated = fractional_filter(whitened, -self.memory_)[-len(levels) :]
            levels = np.where(np.isnan(levels), np.nan, integrated)
        common = self._in_data_units(levels @ self.components_ + self._offset)
        return common + np.outer(factors.periods, self.drift_)

    def _summary_facts(self) -> Facts:
        how = f"standard error {self.memory_std_:.3f}" if self.memory_std_ else "fixed"
        return {
            "Memory": f"{self.memory_:.3f} ({how})",
            "Memory by factor": ", ".join(f"{d:.2f}" for d in self.factor_memory_),
        }


def _warn_of_bias(memory: CommonMemory) -> None:
    """Warn if idiosyncratic noise or a neglected drift biases the estimated memory."""
    if abs(memory.noise_bias) > _MAX_NOISE_BIAS:
        warn(
            "Idiosyncratic noise biases the factors' memory by about "
            f"{memory.noise_bias:.2f}, which is too much for its standard error to be "
            "reliable. Add series, lower n_components, or fix the memory.",
            InferenceWarning,
        )
    if memory.neglects_drift:
        warn_of_drift("the factors")
