"""Generalised principal components for factors with long memory (Ergemen 2016).

The model for the levels is ``x[t] = mu + beta t + Lambda F[t] + e[t]``, where the
whitened factors ``f[t] = (1 - L)^d F[t]`` have short memory. The paper writes delta for
the memory parameter d and f[t](delta) for our f[t]; its plain f[t] is the first
difference of F[t]. The level mu and the drift beta are our additions. `fractional_gpc`
is the method, and its steps follow in order. Section and equation numbers refer to the
paper.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.fractional import (
    Deterministic,
    fit_deterministic,
    fractional_difference,
    fractional_filter,
)
from skfactor._numerics.lags import interpolate_missing
from skfactor._numerics.memory import (
    MIN_OBSERVATIONS,
    TEST_PENALTY,
    WIDE_BOUNDS,
    Bounds,
    Memory,
    allow_for_dynamics,
    biased_by_drift,
    elw_memory,
    pooled_css_memory,
    pooled_dynamics_std,
    series_memory,
)
from skfactor._numerics.panic import Linked, about_zero, chain_link, linked_factors
from skfactor._numerics.pca import (
    factor_signs,
    leverage,
    marginal_r_squared,
    masked_grams,
    project,
    residual_variances,
)
from skfactor._numerics.regression import default_hac_lags, hac_covariance
from skfactor._numerics.robust import (
    MaskedLevels,
    blank,
    fit_weighting,
    mask_levels,
    remove_idiosyncratic_jumps,
    typical_noise,
)
from skfactor._numerics.scaling import (
    Scaling,
    choose_scale,
    column_means,
    residual_magnitudes,
)
from skfactor._numerics.static import (
    EstimationSample,
    StaticFit,
    estimation_sample,
    min_observations,
    weighted_components,
)

# The constants are our choices unless a source is named.
# examples/replications/ergemen_simulations.py evaluates the resulting estimator.

# A period is sparsely observed if it has under half the usual number of series, which
# is the upper quartile over periods. A sparse start or end is left out of steps 1 and 2
# if it is longer than a twentieth of the sample, and at least 50 other periods exist.
_MIN_COVERAGE = 0.5
_USUAL_QUANTILE = 0.75
_SPARSE_END_DIVISOR = 20
_MIN_WELL_OBSERVED = 50

# The bias correction of the memory.
_BANDWIDTH_FACTOR = 2  # the idiosyncratic spectrum uses this times sqrt(T) lags
_MIN_GAIN = 0.3  # a floor on 1 - G / l, reached only by a factor as weak as the noise
_CORRECTION_ERROR = 1 / 3  # this share of the correction is added to the standard error

# The standard errors. With the Bartlett kernel, the 90% critical value rises by this
# multiple of the bandwidth over T: 2.1859 / 1.6449, from the polynomial of Kiefer and
# Vogelsang (2005).
_FIXED_B = 1.33
_MAX_NOISE_SHARE = 0.9  # the cap in `_gain`, reached by a factor as weak as the noise
_BLOCK = 32  # the HAC covariances of so many series are computed at a time


class GpcSettings(NamedTuple):
    """The arguments of `FractionalGPC` that determine the estimates."""

    n_components: int
    memory: float | str  # a fixed d, or the method that estimates it
    bounds: Bounds
    deterministic: Deterministic
    debias: bool
    weighted: bool
    standardize: bool
    robust: bool
    tol: float
    max_iter: int

    @property
    def method(self) -> str:
        """The estimator of the memory. If d is fixed, each factor's own uses "css"."""
        return "elw" if self.memory == "elw" else "css"


class CommonMemory(NamedTuple):
    """The memory parameter d that all factors share."""

    estimate: float
    std: float = 0.0  # its standard error
    noise_bias: float = 0.0  # the bias of "css" from the error in the factors
    neglects_drift: bool = False  # whether allowing for a drift would clearly lower d


class Whitened(NamedTuple):
    """The fractional differences of the levels less their deterministic terms."""

    values: Floats  # (T, N) (1 - L)^d (x[t] - mu - beta t)
    magnitude: Floats  # (N,) the size of the levels; see `fit_scaling`
    level: Floats  # (N,) mu
    drift: Floats  # (N,) beta


class GpcModel(NamedTuple):
    """The estimated parameters, and the factors that they give for any levels."""

    memory: float  # d
    scaling: Scaling  # mu, and the scale of the whitened series
    drift: Floats  # (N,) beta
    loadings: Floats  # (N, r) Lambda
    series_weights: Floats  # (N,) multiply the series in regressions on Lambda
    noise_variance: Floats  # (N,) the variances of the whitened e[t]
    robust: bool

    def scaled_levels(self, levels: Floats, periods: Ints) -> Floats:
        """Return ``(x[t] - mu - beta t) / scale``; t is 0 where training starts."""
        return self.scaling.apply(levels - np.outer(periods, self.drift))

    def adjusted_levels(self, levels: Floats, periods: Ints) -> Floats:
        """Return the scaled levels, without idiosyncratic jumps if robust."""
        scaled = self.scaled_levels(levels, periods)
        if not self.robust:
            return scaled
        # The first differences have twice the variance of the whitened series if d = 0,
        # and the same variance if d = 1. We interpolate between the two.
        noise = self.noise_variance * max(2 - self.memory, 1)
        return remove_idiosyncratic_jumps(scaled, self.loadings, noise)

    def whitened_factors(self, whitened: Floats) -> Floats:
        """Estimate f[t] by regressing each period's whitened values on Lambda."""
        return project(
            whitened * self.series_weights,
            self.weighted_loadings,
            noise=self.typical_noise,
        )

    def level_factors(self, scaled: Floats) -> Floats:
        """Estimate F[t] from the scaled levels.

        Filtering over time commutes with regressing across series. So integrating f[t]
        is the same as regressing the levels on Lambda, which `chain_link` extends to
        missing values.
        """
        return chain_link(
            scaled * self.series_weights, self.weighted_loadings, self.typical_noise
        )

    def factor_std(self, residuals: Floats) -> Floats:
        """Return the (T, r) standard errors of factors with these residuals."""
        return factor_std(residuals * self.series_weights, self.weighted_loadings)

    @property
    def typical_noise(self) -> float:
        """The mean idiosyncratic variance of the weighted, whitened series."""
        return typical_noise(
            self.loadings, self.noise_variance * self.series_weights**2
        )

    @property
    def weighted_loadings(self) -> Floats:
        """The loadings of the series after multiplication by their weights."""
        return self.loadings * self.series_weights[:, None]


class GpcErrors(NamedTuple):
    """The standard errors of the factors and the loadings."""

    factor_std: Floats  # (T, r) of F[t]
    whitened_factor_std: Floats  # (T, r) of f[t]
    loadings_covariance: Floats  # (N, r, r)
    offset: Floats  # (N,) the level of e[t], which is not counted as an error


class FactorMemory(NamedTuple):
    """The memory parameter of each factor, estimated separately."""

    estimate: Floats  # (r,) NaN where the estimation failed
    std: Floats  # (r,) the standard errors
    bounds: Bounds  # the range that was searched


class GpcFit(NamedTuple):
    """The result of `fractional_gpc`."""

    memory: CommonMemory
    static: StaticFit  # the principal components of the whitened panel
    model: GpcModel
    factors: Floats  # (T, r) F[t]
    whitened_factors: Floats  # (T, r) f[t]; NaN in periods without any observation
    errors: GpcErrors
    factor_memory: FactorMemory


def fractional_gpc(levels: Floats, excluded: Bools, settings: GpcSettings) -> GpcFit:
    """Estimate factors from the (T, N) ``levels``, as in Ergemen (2016).

    ``excluded`` flags the periods to leave out of estimation. The paper's estimator has
    ``deterministic="first"``, ``memory="css"``, and none of ``debias``, ``weighted``,
    ``standardize`` and ``robust``.
    """
    # Our extension: excluded and outlying periods become missing values.
    masked = estimation_levels(levels, excluded, settings.robust)

    # Step 1 (section 2, eq. 4): take principal components of the first differences.
    first_step = pca_of_differences(masked.values, settings)

    # Step 2 (section 3, eq. 6): estimate their memory d by conditional sum of squares.
    memory = common_memory(first_step, settings)
    d = memory.estimate

    # Step 3 (section 4, eq. 7): whiten the panel by (1 - L)^d, and take its principal
    # components. The scaling and the weights are our extensions.
    values, magnitude, level, drift = whiten(masked.values, d, settings.deterministic)
    weighting = fit_weighting(values, magnitude, masked.period_weights, settings.robust)
    scaling = uncentered(weighting.scaling, settings.standardize)
    minimum = min_observations(settings.n_components, in_levels=True)
    sample = estimation_sample(values, scaling, weighting, minimum)
    static, series_weights = pca_of_whitened(sample, settings)
    loadings = static.pca.loadings
    model = GpcModel(
        d,
        sample.scaling._replace(mean=level),
        drift,
        loadings,
        series_weights,
        static.noise_variance,
        settings.robust,
    )

    # Given the parameters, estimate the factors of every period, masked or not: f[t] as
    # in section 4, and its fractional integral F[t] as in section 8.
    scaled = model.adjusted_levels(levels, np.arange(len(levels)))
    whitened = fractional_difference(scaled, d)
    whitened_factors = model.whitened_factors(whitened)
    whitened_factors[np.isnan(whitened).all(axis=1)] = np.nan
    factors = model.level_factors(scaled)

    # Inference (Theorem 3), and a separate estimate of each factor's memory (Table 8).
    errors = standard_errors(
        model, static, memory.std, scaled, factors, whitened, whitened_factors
    )
    unused = np.isnan(whitened_factors) | (weighting.dates[:, None] == 0)
    used = Linked(np.where(unused, np.nan, factors), loadings, scaled, True)
    by_factor = memory_by_factor(used, settings)
    return GpcFit(memory, static, model, factors, whitened_factors, errors, by_factor)


def estimation_levels(levels: Floats, excluded: Bools, robust: bool) -> MaskedLevels:
    """Mask the excluded and outlying periods, and if robust remove gross jumps."""
    masked = mask_levels(levels, excluded, robust)
    if masked.jumps is None:
        return masked
    return masked._replace(values=masked.jumps.remove(masked.values))


def pca_of_differences(levels: Floats, settings: GpcSettings) -> Linked | None:
    """Cumulate the principal components of the first differences (section 2).

    Returns None if the memory is fixed, since this step only serves to estimate it.
    """
    if not isinstance(settings.memory, str):
        return None
    n_rows = int((~np.isnan(levels)).any(axis=1).sum())
    if n_rows < MIN_OBSERVATIONS:
        raise ValueError(
            f"Estimating the memory needs {MIN_OBSERVATIONS} rows with data; X has "
            f"{n_rows}. Pass more rows, or a number as memory."
        )
    levels = levels[_well_observed_periods(levels)]
    trend = settings.deterministic == "drift"
    return linked_factors(levels, settings.n_components, trend, settings.standardize)


def _well_observed_periods(levels: Floats) -> slice:
    """Select the periods that remain without a long, sparsely observed start or end.

    The factors of sparsely observed periods are mostly noise, which would bias the
    memory. Leaving them out is our extension.
    """
    counts = (~np.isnan(levels)).sum(axis=1)
    filled = np.flatnonzero(counts)
    well_observed = np.flatnonzero(
        counts >= _MIN_COVERAGE * np.quantile(counts[filled], _USUAL_QUANTILE)
    )
    if len(well_observed) < _MIN_WELL_OBSERVED:
        return slice(None)
    long = len(filled) / _SPARSE_END_DIVISOR
    start = well_observed[0] if (filled < well_observed[0]).sum() > long else None
    return slice(
        start,
        well_observed[-1] + 1 if (filled > well_observed[-1]).sum() > long else None,
    )


def common_memory(first_step: Linked | None, settings: GpcSettings) -> CommonMemory:
    """Estimate one memory for all the factors of the first step (eq. 6).

    Equation 6 filters the differenced factors, which fixes their level at the first
    observation; that is ``deterministic="first"``. The option to estimate the level is
    ours, and so is the bias correction. Section 7.1 compares equation 6 with the exact
    local Whittle estimator for one factor; with several, we average their estimates.
    If the estimate is not bias-corrected, its standard error includes the bias. It
    always includes the bias from any short-run dynamics that are found.
    """
    if first_step is None:
        return CommonMemory(float(settings.memory))
    factors, bounds, terms = first_step.factors, settings.bounds, settings.deterministic
    css = pooled_css_memory(factors, bounds, terms)  # eq. 6
    cleaned, noise = _factors_and_noise(first_step)
    corrected = pooled_css_memory(cleaned, bounds, terms, noise)
    bias = float(css.estimate[0] - corrected.estimate[0])
    if settings.method == "elw":
        estimates, stds = elw_memory(factors, bounds, terms)
        estimate, std = estimates.mean(), np.hypot(stds[0] / np.sqrt(len(stds)), bias)
    elif settings.debias:
        estimate = corrected.estimate[0]
        std = np.hypot(corrected.std[0], _CORRECTION_ERROR * bias)
    else:
        estimate, std = css.estimate[0], np.hypot(css.std[0], bias)
    std = max(std, pooled_dynamics_std(cleaned, estimate, terms, noise))
    neglects_drift = bool(
        biased_by_drift(factors, settings.method, bounds, terms).any()
    )
    return CommonMemory(float(estimate), float(std), bias, neglects_drift)


def _factors_and_noise(fit: Linked) -> tuple[Floats, Floats]:
    """Return `remove_noise_autocorrelation` of the factors, and their (T, N) error."""
    factors, loadings, scaled, _ = fit
    idiosyncratic = scaled - factors @ loadings.T
    # The estimated factors contain the error sum_i w_i e[t, i]. If the series are
    # independent, its expected sum of squares is that of the columns |w_i| e[t, i].
    noise = idiosyncratic * np.linalg.norm(np.linalg.pinv(loadings), axis=0)
    return remove_noise_autocorrelation(factors, loadings, idiosyncratic), noise


def remove_noise_autocorrelation(
    factors: Floats, loadings: Floats, idiosyncratic: Floats
) -> Floats:
    """Remove the effect of autocorrelated idiosyncratic components on the factors.

    Write the first differences as C + E, the common and the idiosyncratic component. A
    principal component v with eigenvalue l solves ``(C C' + E E') v = l v``. On average
    E E' is G, the Toeplitz matrix of the idiosyncratic autocovariances summed over the
    series. So ``(I - G / l) v`` is the component that C alone would give. G is
    estimated with a Bartlett window of 2 sqrt(T) lags, and applied by FFT.
    """
    differences, errors = (
        np.nan_to_num(np.diff(interpolate_missing(levels), axis=0))
        for levels in (factors, idiosyncratic)
    )
    length = len(differences)
    size = fft.next_fast_len(2 * length, real=True)
    power = np.square(np.abs(fft.rfft(errors, size, axis=0))).sum(axis=1) / length
    lags = np.minimum(np.arange(size), size - np.arange(size))
    window = np.maximum(1 - lags / (_BANDWIDTH_FACTOR * np.sqrt(length)), 0)
    spectrum = fft.rfft(fft.irfft(power, size) * window).real
    eigenvalues = np.square(loadings).sum(axis=0) * np.square(differences).sum(axis=0)
    shares = spectrum[:, None] / np.where(eigenvalues > 0, eigenvalues, np.inf)
    gain = np.maximum(1 - shares, _MIN_GAIN)
    gain = gain / gain.mean(axis=0) - 1
    moved = fft.irfft(fft.rfft(differences, size, axis=0) * gain, size, axis=0)[:length]
    return factors + np.pad(moved.cumsum(axis=0), ((1, 0), (0, 0)))


def whiten(levels: Floats, memory: float, deterministic: Deterministic) -> Whitened:
    """Return ``(1 - L)^d (x[t] - mu - beta t)``, with mu and beta estimated by OLS."""
    level, drift = fit_deterministic(levels, memory, deterministic)
    deviations = levels - level - np.outer(np.arange(len(levels)), drift)
    values = fractional_difference(deviations, memory)
    return Whitened(values, residual_magnitudes(levels, level), level, drift)


def uncentered(scaling: Scaling, standardize: bool) -> Scaling:
    """Scale the whitened series by their root mean square, without centring them.

    Subtracting a mean from a whitened series would subtract a trend t^d from its level.
    """
    return choose_scale(about_zero(scaling), standardize)


def pca_of_whitened(
    sample: EstimationSample, settings: GpcSettings
) -> tuple[StaticFit, Floats]:
    """Estimate the loadings and whitened factors by principal components (eq. 7).

    Also returns the (N,) weights of the series. They are 1 unless ``weighted``, our
    extension, which repeats the step with each series divided by its idiosyncratic
    standard deviation.
    """
    values, weights = sample.values, sample.weighting.combined
    options = sample.weighting, settings.n_components, settings.tol, settings.max_iter
    series_weights: Floats = np.ones(values.shape[1])
    pca = weighted_components(values, *options)
    if settings.weighted:
        variances = residual_variances(values, pca.factors, pca.loadings, weights)
        series_weights = variances**-0.5
        values = values * series_weights
        pca = weighted_components(values, *options)
    factors = pca.factors if settings.robust else project(values, pca.loadings)
    factors[np.isnan(pca.factors)] = np.nan
    loadings = pca.loadings / series_weights[:, None]
    signs = factor_signs(loadings)
    factors, loadings = factors * signs, loadings * signs
    static = StaticFit(
        sample,
        pca._replace(factors=factors, loadings=loadings),
        residual_variances(sample.values, factors, loadings, weights),
        marginal_r_squared(sample.values, factors, weights),
    )
    return static, series_weights


def memory_by_factor(fit: Linked, settings: GpcSettings) -> FactorMemory:
    """Estimate each factor's memory, over a range that includes `WIDE_BOUNDS`.

    The estimates are not bias-corrected, so their standard errors include the bias.
    """
    method, terms = settings.method, settings.deterministic
    lower, upper = zip(settings.bounds, WIDE_BOUNDS, strict=True)
    bounds = min(lower), max(upper)
    estimate, std = series_memory(fit.factors, method, bounds, terms)
    if not np.isnan(estimate).any():
        css = pooled_css_memory(fit.factors, bounds, terms)
        cleaned, noise = _factors_and_noise(fit)
        bias = css.estimate - pooled_css_memory(cleaned, bounds, terms, noise).estimate
        std = np.hypot(std, bias)
    memory = allow_for_dynamics(fit.factors, Memory(estimate, std), terms, TEST_PENALTY)
    return FactorMemory(*memory, bounds)


def standard_errors(
    model: GpcModel,
    static: StaticFit,
    memory_std: float,
    levels: Floats,
    factors: Floats,
    whitened: Floats,
    whitened_factors: Floats,
) -> GpcErrors:
    """Compute the standard errors of Theorem 3, and those of the factors in levels.

    ``levels`` are the scaled levels, and ``factors`` the estimates of F[t] from them.
    ``whitened`` and ``whitened_factors`` are their fractional differences. ``static``
    is the result of `pca_of_whitened`.
    """
    loadings, weighting = model.loadings, static.sample.weighting
    masked = weighting.dates == 0

    # F[t]. The estimated level of a series that starts late includes its common
    # component at that time, which leaves a constant in its residuals.
    residuals = levels - factors @ loadings.T
    offset = fit_deterministic(blank(residuals, masked), model.memory, "level")[0]
    level_std = model.factor_std(residuals - offset)

    # f[t]. The term for the estimation error in d is our addition.
    whitened_std = np.hypot(
        model.factor_std(whitened - whitened_factors @ loadings.T),
        whitening_std(whitened_factors, memory_std),
    )

    # Lambda, from the weighted sample on which it was estimated.
    errors: Floats = static.sample.values - static.pca.factors @ loadings.T
    errors = blank(errors * np.sqrt(weighting.combined), masked)
    covariances = loading_covariances(
        errors * model.series_weights,
        static.pca.factors * np.sqrt(weighting.dates)[:, None],
        model.weighted_loadings,
    )
    covariances /= model.series_weights[:, None, None] ** 2
    return GpcErrors(level_std, whitened_std, covariances, offset)


def factor_std(residuals: Floats, loadings: Floats) -> Floats:
    """Return the (T, r) standard errors of each period's regression on the loadings.

    The idiosyncratic components are taken to be independent across series, with
    variances that may change over time (Bai and Ng 2006, estimator 5a). Each squared
    residual is divided by one minus its series' leverage. The result is NaN in a period
    that has no more observations than factors.
    """
    observed = ~np.isnan(residuals)
    squares = np.where(observed, residuals, 0.0) ** 2 * _gain(leverage(loadings))
    covariances = _sandwich(masked_grams(squares, loadings), observed, loadings)
    return np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0))


def whitening_std(whitened: Floats, memory_std: float) -> Floats:
    """Return the (T, r) standard errors that the error in d adds to f[t]."""
    known = np.nan_to_num(whitened)
    above, below = (fractional_filter(known, k * memory_std) for k in (1, -1))
    return np.abs(above - below) / 2


def loading_covariances(residuals: Floats, factors: Floats, loadings: Floats) -> Floats:
    """Return the (N, r, r) HAC covariances of the loadings of principal components.

    We add three finite-sample corrections to the formula of Theorem 3. With l a
    factor's eigenvalue:

    - A series' idiosyncratic component is part of the estimated factor. This multiplies
      the error of its loading by ``1 / (1 - idiosyncratic variance / l)``, which tends
      to 1 as N grows.
    - A period's idiosyncratic components are likewise part of the loadings. This
      multiplies its score by ``1 / (1 - their sum of squares / (T l))``. The score is
      also corrected for the period's leverage. Both matter in outlying periods.
    - The HAC estimate is noisy and biased downwards, in proportion to its bandwidth
      divided by T (Kiefer and Vogelsang 2005).
    """
    observed = ~np.isnan(residuals.T)
    errors, factors = np.where(observed, residuals.T, 0.0), np.nan_to_num(factors)
    eigenvalues = np.square(loadings).sum(axis=0)
    by_period = np.square(errors).sum(axis=0)[:, None] / (len(factors) * eigenvalues)
    scores = factors * _gain(by_period) * np.sqrt(_gain(leverage(factors)))[:, None]
    n_lags = default_hac_lags(len(factors))
    blocks = np.split(errors, range(_BLOCK, len(errors), _BLOCK))
    meat = [hac_covariance(block[:, :, None] * scores, n_lags) for block in blocks]
    gain = _gain(column_means(residuals**2)[:, None] / eigenvalues)
    covariances = _sandwich(np.concatenate(meat), observed, factors)
    gain *= 1 + _FIXED_B * (n_lags + 1) / observed.sum(axis=1, keepdims=True).clip(1)
    return covariances * gain[:, :, None] * gain[:, None, :]


def _gain(share: Floats) -> Floats:
    """Return ``1 / (1 - share)``, with the share capped."""
    return 1 / (1 - np.minimum(share, _MAX_NOISE_SHARE))


def _sandwich(meat: Floats, observed: Bools, regressors: Floats) -> Floats:
    """Return ``n / (n - r) G^-1 meat G^-1`` for each row of ``observed``.

    G is the Gram matrix of the n rows of ``regressors`` that are observed.
    """
    size, count = regressors.shape[1], observed.sum(axis=1)
    available = observed.any(axis=0)
    partial = count < available.sum()
    grams = masked_grams(np.vstack([available, observed[partial]]), regressors)
    inverses = np.linalg.pinv(grams, 1e-10, hermitian=True)
    inverses[np.linalg.matrix_rank(inverses, hermitian=True) < size] = np.nan
    bread = inverses[np.cumsum(partial) * partial]
    inflation = count / np.where(count > size, count - size, np.nan)
    return inflation[:, None, None] * (bread @ meat @ bread)
