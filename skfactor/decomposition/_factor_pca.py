"""Principal components of a stationary panel with missing values and outliers."""

from skfactor._numerics.static import fit_static
from skfactor._panel.diagnostics import warn_if_levels
from skfactor._panel.panel import Panel
from skfactor._panel.types import Column
from skfactor._panel.weights import Exclude
from skfactor.decomposition._static import StationaryPCA


class FactorPCA(StationaryPCA):
    r"""Principal components of stationary series with missing values and outliers.

    The model for the standardised series is

    .. math::
        x_t = \Lambda F_t + e_t.

    The loadings :math:`\Lambda` (``loadings_``) minimise

    .. math::
        \sum_{i,t} w_t w_{it} (x_{it} - \lambda_i' F_t)^2

    over the observed values, where the factors :math:`F_t` are uncorrelated and have
    unit variance. The weights :math:`w_t` (``date_weights_``) and :math:`w_{it}` are 1
    except for excluded periods and outliers. Missing values are imputed by the EM
    algorithm of Stock and Watson (2002). If the panel has long gaps, the imputed values
    are shrunk towards 0, since least squares may then have no minimum. Each period's
    factors (``factors_``) are estimated by regressing its observations on the loadings.

    Parameters
    ----------
    n_components : int, default=1
        Number of factors, :math:`r`.
    robust : bool, default=True
        Whether to detect outlying periods and observations, and downweight them in
        estimation. Factors are still estimated for those periods. They follow a large
        movement in many series, but not an outlier in a single series.
    exclude : period, (first, last) tuple, or list of them, optional
        Periods to leave out of parameter estimation. Factors are still estimated for
        them.
    standardize : bool, default=True
        Whether to scale each series to unit variance before estimation.
    max_iter : int, default=1000
        Maximum number of EM iterations for imputing missing values.
    tol : float, default=1e-9
        EM stops when the squared change in the imputed values is below this share of
        the panel's sum of squares.

    Attributes
    ----------
    factors_ : DataFrame of shape (n_periods, n_components)
        The factors :math:`F_t`, which have unit variance under the period weights.
        They are NaN in periods without any observation.
    loadings_ : DataFrame of shape (n_series, n_components)
        The loadings :math:`\Lambda` of the standardised series.
    components_ : ndarray of shape (n_components, n_series)
        The loadings, transposed.
    r_squared_ : DataFrame of shape (n_series, n_components)
        Share of each series' variance that each factor explains beyond earlier ones.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        Share of the standardised panel's total variance that each factor explains.
    noise_variance_ : ndarray of shape (n_series,)
        Variance of each idiosyncratic component :math:`e_{it}`.
    date_weights_ : Series of shape (n_periods,)
        Each period's weight in estimation, which is 1 unless the period is excluded
        or outlying.
    mean_, scale_ : ndarray of shape (n_series,)
        Mean and standard deviation of the series.
    n_warmup_ : int
        Number of initial periods without factors, which is always 0.
    n_iter_ : int
        Number of EM iterations.
    converged_ : bool
        Whether EM converged.

    See Also
    --------
    HamiltonPCA : Principal components of the cyclical components of series in levels.
    DozTwoStep : Principal components, re-estimated with the Kalman smoother.
    FactorRotation : Rotates the factors so that they are easier to interpret.

    References
    ----------
    Stock, J. H. and Watson, M. W. (2002). "Macroeconomic forecasting using diffusion
    indexes". Journal of Business & Economic Statistics, 20(2), 147-162.

    McCracken, M. W. and Ng, S. (2016). "FRED-MD: a monthly database for macroeconomic
    research". Journal of Business & Economic Statistics, 34(4), 574-589.

    Examples
    --------
    >>> from skfactor import FactorPCA, FredTransformer
    >>> from skfactor.datasets import load_us_macro
    >>> macro = load_us_macro()
    >>> X = FredTransformer(macro.tcodes).fit_transform(macro.data)
    >>> model = FactorPCA(4).fit(X)
    >>> model.factors_["factor1"].idxmin()
    Period('2020-04', 'M')
    >>> float(model.date_weights_["2020-04"])
    0.0
    """

    def __init__(
        self,
        n_components: int = 1,
        *,
        robust: bool = True,
        exclude: Exclude = None,
        standardize: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-9,
    ) -> None:
        self.n_components = n_components
        self.robust = robust
        self.exclude = exclude
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol

    def _fit(self, panel: Panel, y: Column | None) -> None:
        self._check_pca_parameters(panel)
        weighting = self._estimation_weights(panel, panel.values)
        sample = self._estimation_sample(panel, panel.values, weighting)
        fit = fit_static(
            sample,
            self.n_components,
            robust=self.robust,
            tol=self.tol,
            max_iter=self.max_iter,
        )
        self._store_static_fit(panel, fit)
        self.n_warmup_ = 0
        warn_if_levels(panel, self._standardized(panel), "FactorPCA")
