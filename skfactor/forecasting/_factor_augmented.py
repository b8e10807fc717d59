"""Direct forecasts by factor-augmented regression (Stock and Watson, 2002)."""

from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.regression import (
    LeastSquares,
    choose_penalty,
    least_squares,
    overfit_variance,
    shrink,
)
from skfactor._panel.checks import check_choice, check_number, warn
from skfactor._panel.panel import Panel
from skfactor._panel.saving import former_names
from skfactor._panel.types import Column, EstimatorLike, Labels, Table
from skfactor._panel.weights import Exclude
from skfactor.exceptions import InferenceWarning
from skfactor.forecasting._base import label_standard_errors, regression_interval
from skfactor.forecasting._direct import (
    DirectForecaster,
    RegressionSample,
    label_forecasts,
)
from skfactor.forecasting._factors import factor_covariances, fit_weighted
from skfactor.forecasting._supervised import learns_from_target


def _is_least_squares(model: "FactorAugmentedRegressor") -> bool:
    if model.regressor is not None:
        raise AttributeError("Intervals need least squares: leave regressor unset.")
    return True


class FactorAugmentedRegressor(RegressorMixin, DirectForecaster):
    r"""Direct forecasts from lags of the factors and of the target series.

    This is the diffusion index forecast of Stock and Watson (2002):

    .. math::
        y_t = \alpha + \sum_{j=0}^{m-1} \beta_j' F_{t-j}
              + \sum_{j=0}^{k-1} \gamma_j' z_{t-j} + \varepsilon_t.

    Here :math:`y_t` is the future value to be forecast from the rows of ``X`` up to
    :math:`t`, as `make_target` builds it. :math:`F_t` are the factors of
    ``estimator_``, and :math:`z_t` is the series ``target``. :math:`\alpha` is
    ``intercept_``, and :math:`\beta_j` and :math:`\gamma_j` are in ``coef_``. The
    factors are fitted on all rows. The regression uses the rows that have a known
    target and come after the warm-up, that is, the first rows, which lack lags.

    Parameters
    ----------
    estimator : transformer, optional
        A factor estimator, a selector, scikit-learn's PCA, or a Pipeline that ends in
        one. With None, the columns of ``X`` other than ``target`` are the factors. It
        receives ``y``, so it may be or contain a supervised step such as
        `ScaledPCA` or ``SelectKBest``. Such a step learns from the targets that are
        known and not excluded.
    regressor : regressor, optional
        Any scikit-learn regressor. The default is OLS, which also gives intervals.
    n_factor_lags : int, default=1
        Number of values of each factor, :math:`m`: 1 is the current one, 2 adds the one
        before. With 0 no factors are fitted, which leaves an autoregression.
    target : label, int or list, optional
        The series of ``X`` whose lags are regressors too. It is usually the series from
        which ``y`` was built.
    n_target_lags : int, default=1
        Number of values of each ``target`` series, :math:`k`.
    target_transformer : transformer, optional
        Applied to the ``target`` series before they are lagged, such as
        ``Differencer()`` if ``X`` holds log levels.
    shrinkage : "auto", float or None, default=None
        A ridge penalty that shrinks the fit towards the autoregression: it divides the
        slopes of uncorrelated factors by ``1 + shrinkage``. "auto" chooses it from
        out-of-sample errors within the training rows, which refits a supervised
        ``estimator`` five times. It requires ``regressor=None``.
    robust : bool, default=False
        Whether to detect outlying periods and downweight them, in the regression and in
        ``estimator``. Prediction intervals widen while a regressor is outlying.
    exclude : period, (first, last) tuple, or list of them, optional
        Periods to leave out of parameter estimation, in the regression and in
        ``estimator``. The regression also drops every row whose lags or target depend
        on them.

    Attributes
    ----------
    estimator_, regressor_, target_transformer_ : estimator or None
        The fitted copies.
    coef_ : Series of shape (n_regressors,)
        The slopes, named like ``factor1`` and ``factor1_lag1``. Only set if
        ``regressor`` is None.
    intercept_ : float
        The constant. Only set if ``regressor`` is None.
    shrinkage_ : float
        The penalty in use: 0 for none, and infinite if the factors were left out.
    regressor_names_ : Index of shape (n_regressors,)
        The columns that the regressor sees.
    n_warmup_ : int
        Number of first periods that lack a regressor; `predict` uses its mean there.
    date_weights_ : Series of shape (n_periods,)
        Each row's weight in the regression, by the forecast's origin; 1 if ordinary.
    n_rows_used_ : int
        Number of rows in the regression.

    See Also
    --------
    make_target : Build ``y`` from a series in levels.
    FactorAugmentedClassifier : The same regressors, for the probability of an event.
    backtest : Evaluate forecasts out of sample.
    BridgeNowcaster : The same idea for a target of lower frequency than ``X``.

    Notes
    -----
    A series that is missing in the last k training rows is taken to be published k
    periods late, and its lags start k periods back, in `fit` and `predict` alike. Any
    other missing value is replaced by the latest one before it.

    References
    ----------
    Stock, J. H. and Watson, M. W. (2002). "Forecasting using principal components from
    a large number of predictors". Journal of the American Statistical Association,
    97(460), 1167-1179.

    Bai, J. and Ng, S. (2006). "Confidence intervals for diffusion index forecasts and
    inference for factor-augmented regressions". Econometrica, 74(4), 1133-1150.

    Examples
    --------
    >>> from skfactor import DozTwoStep, FredTransformer
    >>> from skfactor.datasets import load_us_macro
    >>> from skfactor.forecasting import FactorAugmentedRegressor, make_target
    >>> macro = load_us_macro()
    >>> levels = macro.data["1985":"2019"]
    >>> X = FredTransformer(macro.tcodes).fit_transform(levels)
    >>> y = make_target(levels["INDPRO"], horizon=6)
    >>> model = FactorAugmentedRegressor(DozTwoStep(2), target="INDPRO").fit(X, y)
    >>> list(model.coef_.index)
    ['factor1', 'factor2', 'INDPRO']
    >>> list(model.predict_interval(X.tail(1)))
    ['mean', 'lower', 'upper']
    """

    # The regression's features, target and weights, if the factors depend on y.
    _supervised_sample: tuple[Floats, Floats, Floats] | None = None

    def __init__(
        self,
        estimator: EstimatorLike | None = None,
        regressor: EstimatorLike | None = None,
        *,
        n_factor_lags: int = 1,
        target: Labels = None,
        n_target_lags: int = 1,
        target_transformer: EstimatorLike | None = None,
        shrinkage: float | Literal["auto"] | None = None,
        robust: bool = False,
        exclude: Exclude = None,
    ) -> None:
        self.estimator = estimator
        self.regressor = regressor
        self.n_factor_lags = n_factor_lags
        self.target = target
        self.n_target_lags = n_target_lags
        self.target_transformer = target_transformer
        self.shrinkage = shrinkage
        self.robust = robust
        self.exclude = exclude

    def fit(
        self, X: Table, y: Column, *, sample_weight: Column | None = None
    ) -> "FactorAugmentedRegressor":
        """Fit the factors, then the regression.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The panel, as ``estimator`` takes it.
        y : Series or array-like of shape (n_periods,)
            The target, with NaN where it is unknown. A dated Series is matched to ``X``
            by date.
        sample_weight : Series or array-like of shape (n_periods,), optional
            A weight for each entry of ``y``, such as one that decays with age. It
            applies to the regression, and not to the estimation of the factors. A
            supervised step does not see the targets whose weight is zero.

        Returns
        -------
        self
        """
        previous = getattr(self, "estimator_", None)
        with self._fitting():
            self._check_shrinkage()
            sample = self._fit_predictors(X, y, sample_weight, previous)
            self._fit_regression(sample, sample_weight is not None)
        return self

    def predict(self, X: Table) -> pd.Series | Floats:
        """Forecast from each row, using that row and earlier ones only.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            If dated, the training rows that precede it serve as its history.

        Returns
        -------
        Series or ndarray of shape (n_periods,)
            On the rows of ``X``, that is, dated by the forecast's origin.
        """
        panel = self._with_history(X)
        return label_forecasts(panel, self._predict(self._features(panel)))

    @available_if(_is_least_squares)
    def predict_interval(
        self, X: Table, level: float = 0.95, *, kind: str = "outcome"
    ) -> pd.DataFrame:
        """Forecast with normal intervals that allow for estimated slopes and factors.

        Supervised factors fit the training targets better than later ones. The
        interval allows for that by cross-validation, which fits ``estimator`` five more
        times.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            As in `predict`.
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1.
        kind : {"outcome", "mean"}, default="outcome"
            What the interval is for: the target, or its conditional mean.

        Returns
        -------
        DataFrame of shape (n_periods, 3)
            Columns ``mean``, ``lower`` and ``upper``.
        """
        check_choice("kind", kind, ("outcome", "mean"))
        panel = self._with_history(X)
        lagged, sources = self._lagged(panel)
        features = self._filled(lagged[panel.rows])
        variance = self._regression.parameter_variance(features)
        variance += self._factor_variance(panel, sources) + self._overfit_variance()
        if kind == "outcome":
            variance += self._noise_variance(panel, lagged)
        return regression_interval(
            self._predict(features), variance, level, panel.index
        )

    @available_if(_is_least_squares)
    def standard_errors(self) -> pd.Series:
        """Return the standard errors of ``intercept_`` and ``coef_``.

        They are conditional on the factors. They allow for heteroskedasticity and for
        serial correlation, which overlapping targets cause, and they include the bias
        due to ``shrinkage``.

        Returns
        -------
        Series of shape (1 + n_regressors,)
        """
        self._check_fitted()
        if self._supervised_sample is not None:
            warn(
                "The factors were fitted to y, so their slopes look significant even "
                "if they predict nothing. Test them out of sample, with backtest.",
                InferenceWarning,
            )
        return label_standard_errors(self._regression, self.coef_.index)

    def score(self, X: Table, y: Column, sample_weight: Column | None = None) -> float:
        """Return the R2 of the forecasts, over the rows whose target is known.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            Usually rows that follow the training rows.
        y : Series or array-like of shape (n_periods,)
            The target, with NaN where it is unknown.
        sample_weight : array-like of shape (n_periods,), optional
            A weight for each row of ``X``.

        Returns
        -------
        float
        """
        features, target, weights = self._scoring_sample(X, y, sample_weight, 2)
        return float(r2_score(target, self._predict(features), sample_weight=weights))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # factors need not span the target
        return tags

    def _check_shrinkage(self) -> None:
        check_number(
            "shrinkage", self.shrinkage, 0, inclusive=True, also=[None, "auto"]
        )
        if self.shrinkage and self.regressor is not None:
            raise ValueError(
                "shrinkage applies to least squares. Leave regressor unset, or use "
                "its own penalty."
            )

    def _min_rows(self, n_regressors: int) -> int:
        return n_regressors + 1 if self.regressor is None else 2

    def _fit_regression(self, sample: RegressionSample, weighted: bool) -> None:
        features, target, weights = sample
        self.regressor_, self.shrinkage_, self._supervised_sample = None, 0.0, None
        if self.regressor is None:
            weights = weights / weights.max() if weighted else weights
            if learns_from_target(self.estimator_):
                self._supervised_sample = features, target, weights
            self._regression = self._least_squares(features, target, weights)
            self.coef_ = pd.Series(self._regression.slopes, self.regressor_names_)
            self.intercept_ = self._regression.intercept
        else:
            self.regressor_ = fit_weighted(
                self.regressor, self._table(features), target, weights, weighted
            )

    def _least_squares(
        self, features: Floats, target: Floats, weights: Floats
    ) -> LeastSquares:
        fit = least_squares(features, target, weights)
        factors = self._columns < self._n_factors
        if not (self.shrinkage and factors.any()):
            return fit
        sample = fit, features, target, weights, factors
        auto = self.shrinkage == "auto"
        supervised = self._supervised_sample is not None
        refit = partial(self._refit_features, target) if supervised else None
        self.shrinkage_ = (
            choose_penalty(*sample, refit) if auto else float(self.shrinkage)
        )
        return shrink(*sample, self.shrinkage_)

    def _migrate_format_1(self) -> None:
        super()._migrate_format_1()
        self.shrinkage_ = 0.0

    def _predict(self, features: Floats) -> Floats:
        if self.regressor_ is None:
            return self._regression.predict(features)
        return np.ravel(self.regressor_.predict(self._table(features)))

    def _noise_variance(self, panel: Panel, lagged: Floats) -> Floats | float:
        if not self.robust:
            return self._regression.noise_variance
        return self._regression.scaled_noise_variance(lagged)[panel.rows]

    def _overfit_variance(self) -> float:
        """Return the forecast variance that is due to a supervised step."""
        if (sample := self._supervised_sample) is None:
            return 0.0
        refit = partial(self._refit_features, sample[1])
        variance = overfit_variance(self._regression, *sample, self.shrinkage_, refit)
        if np.isnan(variance):
            raise ValueError(
                "An interval needs the supervised step to be fitted to parts of the "
                f"{self.n_rows_used_} training rows, which failed. Fit on more rows."
            )
        return variance

    def _factor_variance(self, panel: Panel, sources: Ints) -> Floats:
        """Return the forecast variance that is due to the estimation of the factors.

        The factors' errors are assumed to be independent between rows.
        """
        variance, r = np.zeros(len(panel.rows)), self._n_factors
        if self.estimator_ is None:
            return variance
        covariances = factor_covariances(self.estimator_, panel, self._history)
        if covariances is not None:
            for first in np.flatnonzero(self._columns == 0):
                slopes = self._regression.slopes[first : first + r]
                rows = sources[panel.rows, first]  # negative for a lag before the data
                variance += (
                    covariances[np.where(rows < 0, panel.rows, rows)] @ slopes @ slopes
                )
        return variance


former_names(FactorAugmentedRegressor, _own="_target_columns")
