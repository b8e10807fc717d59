"""Ergemen's (2016, section 6) tests on the loadings and factors of `FractionalGPC`."""

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike
from scipy.linalg import orth
from scipy.special import fdtrc
from sklearn.utils.validation import check_is_fitted

from skfactor._numerics.arrays import Floats
from skfactor._numerics.fractional import filtered_terms
from skfactor._numerics.regression import default_hac_lags
from skfactor._panel.checks import check_integer, quote, warn
from skfactor._panel.types import EstimatorLike
from skfactor._panel.wrappers import resolve
from skfactor.decomposition._fractional_gpc import FractionalGPC
from skfactor.exceptions import MissingDataWarning, OutlierWarning

# The Wald test warns if the effective number of periods behind the standard errors is
# below both this number and this fraction of the sample. Both are our choice.
_MIN_EFFECTIVE_PERIODS = 10
_MIN_EFFECTIVE_SHARE = 1 / 20

# Lazarus, Lewis, Stock and Watson (2018) estimate a long-run variance from this
# multiple of T^(2/3) low-frequency terms.
_LOW_FREQUENCY_TERMS = 0.4


def loading_wald_test(
    estimator: FractionalGPC,
    restriction: ArrayLike | None = None,
    value: ArrayLike = 0.0,
) -> pd.DataFrame:
    """Test ``restriction @ loadings == value`` for each series.

    By default the null is that a series loads on no factor.

    Parameters
    ----------
    estimator : FractionalGPC
        Fitted, or held by a fitted selector, Pipeline or search.
    restriction : array-like of shape (n_restrictions, n_components), optional
        Independent linear combinations of a series' loadings; by default each loading.
        ``[0, 1, 0]`` tests the second of three factors alone.
    value : float or array-like, default=0.0
        Their values under the null, on the scale of ``loadings_``: one number, one per
        restriction, or an array or DataFrame of shape (n_series, n_restrictions).

    Returns
    -------
    DataFrame of shape (n_series, 3)
        Wald's ``statistic``, its ``df``, and its ``p_value`` from Hotelling's
        distribution, which tends to the chi-squared as the series grow long.

    Notes
    -----
    Any other null than the default refers to the factors as estimated: it does not
    allow for the sampling error of their rotation.

    References
    ----------
    Ergemen (2016), "Generalized efficient inference on factor models with long-range
    dependence", section 6.

    Examples
    --------
    >>> from skfactor import FractionalGPC
    >>> from skfactor.datasets import make_fractional_factors
    >>> from skfactor.stats import loading_wald_test
    >>> panel = make_fractional_factors(random_state=0)
    >>> tests = loading_wald_test(FractionalGPC().fit(panel.data))
    >>> bool(tests.loc[panel.loadings["factor1"].idxmax(), "p_value"] < 0.001)
    True
    """
    model = _fitted_model(estimator)
    series = model.loadings_.index
    matrix = _check_restriction(restriction, model.loadings_.shape[1])
    gaps = model.components_.T @ matrix.T - _check_value(value, series, len(matrix))
    covariances = matrix @ model.loadings_covariance_ @ matrix.T

    sizes = np.square(model.components_).sum(axis=0) * np.square(matrix).sum()
    testable = np.linalg.eigvalsh(np.nan_to_num(covariances))[:, 0] > 1e-20 * sizes
    statistic = np.full(len(series), np.nan)
    solved = np.linalg.solve(covariances[testable], gaps[testable, :, None])[..., 0]
    statistic[testable] = (gaps[testable] * solved).sum(axis=1)
    if not testable.all():
        warn(
            f"Series {quote(series[~testable])} get NaN: they are constant, too short, "
            "or fitted exactly by the factors.",
            MissingDataWarning,
        )
    p_value = _hotelling_p_values(statistic, len(matrix), model)
    table = {"statistic": statistic, "df": len(matrix), "p_value": p_value}
    return pd.DataFrame(table, series)


def factor_constancy_test(estimator: FractionalGPC, degree: int = 3) -> pd.DataFrame:
    """Test that each whitened factor's mean is constant, against a polynomial in time.

    Parameters
    ----------
    estimator : FractionalGPC
        Fitted, or held by a fitted selector, Pipeline or search.
    degree : int, default=3
        Degree of the polynomial.

    Returns
    -------
    DataFrame of shape (n_components, 4)
        The F ``statistic``, its degrees of freedom ``df`` and ``df_residual``, and its
        ``p_value``.

    Notes
    -----
    The null is a constant plus short-memory noise, so a purely stochastic factor
    satisfies it. A rejection points to a deterministic trend that the model has not
    removed. The noise's long-run variance is estimated from the next
    ``0.4 T^(2/3)`` degrees of the polynomial. Periods are weighted as in the fit, so
    excluded ones play no part.

    References
    ----------
    Ergemen (2016), "Generalized efficient inference on factor models with long-range
    dependence", section 6.

    Examples
    --------
    >>> from skfactor import FractionalGPC
    >>> from skfactor.datasets import make_fractional_factors
    >>> from skfactor.stats import factor_constancy_test
    >>> model = FractionalGPC().fit(make_fractional_factors(random_state=0).data)
    >>> factor_constancy_test(model).columns.tolist()
    ['statistic', 'df', 'df_residual', 'p_value']
    """
    model = _fitted_model(estimator)
    check_integer("degree", degree)
    factors, weights = (
        model.whitened_factors_.to_numpy(),
        model.date_weights_.to_numpy(),
    )
    seen = ~np.isnan(factors[:, 0]) & (weights > 0)
    factors, weights, rows = factors[seen], weights[seen], model._history.rows[seen]
    rows = rows - rows.min()
    n_extra = int(np.ceil(_LOW_FREQUENCY_TERMS * len(rows) ** (2 / 3)))
    if len(rows) < degree + n_extra + 3:
        raise ValueError(
            f"degree={degree} is too high for a model fitted to {len(rows)} rows."
        )

    # The factors are orthogonal to the deterministic terms that the fit removed, so
    # every regression includes those terms.
    terms = filtered_terms(model.memory_, rows.max() + 1, model.deterministic)
    removed = [term[rows] for term in terms]
    time = 2 * rows / rows.max() - 1
    (null, null_rank), (full, rank), (extended, extended_rank) = (
        _residual_squares(factors, [legvander(time, highest), *removed], weights)
        for highest in (0, degree, degree + n_extra)
    )
    df, df_residual = rank - null_rank, extended_rank - rank
    if not df:
        raise ValueError(
            f"The model's drift already removes a polynomial of degree {degree}. "
            "Raise degree."
        )
    long_run_variance = (full - extended) / df_residual
    statistic = np.maximum(null - full, 0) / df / long_run_variance
    table = {"statistic": statistic, "df": df, "df_residual": df_residual}
    p_value = fdtrc(df, df_residual, statistic)
    return pd.DataFrame(table | {"p_value": p_value}, model.loadings_.columns)


def _hotelling_p_values(statistic: Floats, df: int, model: FractionalGPC) -> Floats:
    """Return p-values from Hotelling's T^2, which allows for an estimated covariance.

    A HAC covariance with a Bartlett window of L lags on n periods has an effective
    sample size of 3 n / (2 (L + 1)). That is capped at Satterthwaite's effective number
    of periods in the variance of the scores.
    """
    history = model._history
    used = history.rows[model.date_weights_.to_numpy() > 0]
    n_obs = (~np.isnan(history.values[used])).sum(axis=0)
    effective_size = 1.5 * n_obs / (default_hac_lags(history.n_periods) + 1)
    sizes, noise = model.whitened_factors_**2, model.whitened_factor_std_**2
    variances = sizes.sum(axis=1) * noise.sum(axis=1) * model.date_weights_**2
    n_dates = variances.sum() ** 2 / (variances**2).sum() if variances.any() else np.inf
    if n_dates < min(_MIN_EFFECTIVE_PERIODS, _MIN_EFFECTIVE_SHARE * history.n_periods):
        warn(
            f"A few dates, led by {variances.idxmax()}, dominate the loadings' "
            "standard errors, which leaves the test little power. Fit with "
            "robust=True, or exclude them.",
            OutlierWarning,
        )
    effective_size = np.maximum(np.minimum(effective_size, n_dates), df)
    return fdtrc(
        df,
        effective_size - df + 1,
        statistic * (effective_size - df + 1) / (effective_size * df),
    )


def _fitted_model(estimator: EstimatorLike) -> FractionalGPC:
    part = resolve(estimator, FractionalGPC)
    if part is None:
        raise TypeError(
            "estimator must be a fitted FractionalGPC, or a fitted selector, Pipeline "
            f"or search that holds one; got {type(estimator).__name__}."
        )
    check_is_fitted(part.model)
    return part.model


def _check_restriction(restriction: ArrayLike | None, n_components: int) -> Floats:
    if restriction is None:
        return np.eye(n_components)
    matrix = np.atleast_2d(np.asarray(restriction, dtype=float))
    if matrix.shape[1:] != (n_components,) or not matrix.size:
        raise ValueError(
            f"restriction must have one column for each of the {n_components} factors; "
            f"got shape {matrix.shape}."
        )
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < len(matrix):
        raise ValueError("The rows of restriction must be finite and independent.")
    return matrix


def _check_value(value: ArrayLike, series: pd.Index, n_restrictions: int) -> Floats:
    if isinstance(value, pd.DataFrame):
        value = value.reindex(series)
    values = np.asarray(value, dtype=float)
    shapes = [(), (n_restrictions,), (len(series), n_restrictions)]
    if values.shape not in shapes or not np.isfinite(values).all():
        raise ValueError(
            f"value must be finite for every series, and a number or of shape "
            f"{shapes[1]} or {shapes[2]}; got shape {values.shape}."
        )
    return values


def _residual_squares(
    values: Floats, regressors: list[Floats], weights: Floats
) -> tuple[Floats, int]:
    """Each column's weighted residual sum of squares, and the regressors' rank."""
    roots = np.sqrt(weights)[:, None]
    design, values = roots * np.hstack(regressors), roots * values
    basis = orth(design / np.linalg.norm(design, axis=0), rcond=1e-8)
    return np.square(values - basis @ (basis.T @ values)).sum(axis=0), basis.shape[1]
