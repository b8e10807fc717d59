"""The factor-augmented VAR of Bernanke, Boivin and Eliasz."""

from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skfactor._fitted.responses import Refit
from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.pca import marginal_r_squared
from skfactor._numerics.statespace.favar import estimate_favar
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.smoothing import smooth_panel
from skfactor._numerics.statespace.weights import make_influence
from skfactor._numerics.var import LARGEST_ROOT
from skfactor._panel.checks import check_integer, check_lags, warn
from skfactor._panel.diagnostics import warn_if_levels
from skfactor._panel.labels import factor_names
from skfactor._panel.panel import Panel
from skfactor._panel.types import Column, Labels
from skfactor._panel.weights import Exclude
from skfactor.decomposition._state_space import StateSpaceEstimator
from skfactor.exceptions import MissingDataWarning, SpecificationWarning


class FAVAR(StateSpaceEstimator):
    r"""Factor-augmented vector autoregression (Bernanke, Boivin and Eliasz 2005).

    Observed series :math:`Y_t`, such as a policy rate, enter a VAR beside the latent
    factors :math:`F_t`. The model for the standardised, stationary series is

    .. math::
        x_t &= \Lambda^f F_t + \Lambda^y Y_t + e_t, \qquad e_t \sim N(0, \Psi), \\
        G_t &= A_1 G_{t-1} + \dots + A_p G_{t-p} + u_t, \qquad u_t \sim N(0, Q),

    with :math:`G_t = (F_t', Y_t')'` and diagonal :math:`\Psi`. Slow-moving series do
    not respond to :math:`Y_t` within the period, so their rows of :math:`\Lambda^y`
    are zero. Their principal components estimate :math:`F_t`, OLS estimates the
    loadings and the VAR, and the Kalman smoother then re-estimates the factors. Missing
    values are allowed, in the observed series too.

    By default, `impulse_response` orders :math:`F_t` before :math:`Y_t`, and each
    observed series names a shock. It also takes an instrument or sign restrictions.

    Parameters
    ----------
    n_components : int, default=1
        Number of latent factors. With the observed series, there are ``n_factors``.
    observed : list of series, optional
        The columns that are :math:`Y_t`, by name or position. A shock to one has no
        impact on those before it, so the policy rate usually comes last.
    slow : list of series, optional
        The slow-moving columns, such as output, employment and prices. There must be
        more than ``n_components``, apart from any in ``observed``. By default there are
        none: :math:`F_t` is estimated from the residuals of all series on :math:`Y_t`,
        and the shocks need an ``order``, an ``instrument`` or ``signs``.
    factor_order : int, default=1
        Number of lags in the VAR, :math:`p`.
    standardize : bool, default=True
        Whether to scale each series to unit variance before estimation.
    robust : bool, default=True
        Whether to detect outlying periods and observations, and downweight them in
        estimation.
    exclude : period, (first, last) tuple, or list of them, optional
        Periods to leave out of parameter estimation.

    Attributes
    ----------
    factors_, factor_std_ : DataFrame of shape (n_periods, n_factors)
        Smoothed :math:`G_t` and its standard errors. The last columns are the
        standardised observed series. `transform` gives filtered factors.
    loadings_ : DataFrame of shape (n_series, n_factors)
        Loadings of the standardised series, :math:`(\Lambda^f, \Lambda^y)`.
    components_ : ndarray of shape (n_factors, n_series)
        The loadings, transposed.
    r_squared_ : DataFrame of shape (n_series, n_factors)
        Share of each series' variance that each factor adds to the earlier ones.
    common_component_ : DataFrame of shape (n_periods, n_series)
        The common component in the data's units, with the mean added back.
    transition_ : ndarray of shape (n_factors, n_factors * factor_order_)
        The VAR's coefficients, :math:`(A_1, \dots, A_p)`.
    shock_covariance_ : ndarray of shape (n_factors, n_factors)
        Covariance of the VAR's innovations, :math:`Q`.
    noise_variance_ : ndarray of shape (n_series,)
        Idiosyncratic variances, which are negligible for the observed series.
    idiosyncratic_ar_ : ndarray of shape (n_series,)
        AR(1) coefficients of the idiosyncratic components, which are 0 in this model.
    factor_order_, n_shocks_ : int
        The numbers of lags and of common shocks.
    n_warmup_ : int
        Number of initial periods without factors, which is 0.
    log_likelihood_ : float
        Log likelihood of the standardised training panel.
    date_weights_ : Series of shape (n_periods,)
        Each period's weight in estimation, which is 1 unless outlying or excluded.
    mean_, scale_ : ndarray of shape (n_series,)
        Mean and standard deviation of each series.

    See Also
    --------
    DozTwoStep : The same model without observed factors.

    References
    ----------
    Bernanke, B. S., Boivin, J. and Eliasz, P. (2005). "Measuring the effects of
    monetary policy: a factor-augmented vector autoregressive (FAVAR) approach".
    Quarterly Journal of Economics, 120(1), 387-422.

    Examples
    --------
    >>> from skfactor import FAVAR, FredTransformer
    >>> from skfactor.datasets import load_us_macro
    >>> macro = load_us_macro()
    >>> data = macro.data.loc[:"2007", macro.groups != "Money and credit"]
    >>> X = FredTransformer(macro.tcodes).fit_transform(data)
    >>> groups = macro.groups[X.columns]
    >>> slow = groups.isin(["Output and income", "Labor market", "Prices"])
    >>> model = FAVAR(3, observed=["FEDFUNDS"], slow=slow, factor_order=2).fit(X)
    >>> model.impulse_response(12)["FEDFUNDS"].shape
    (13, 104)
    """

    n_shocks = None
    _from_components = True

    def __init__(
        self,
        n_components: int = 1,
        *,
        observed: Labels = None,
        slow: Labels = None,
        factor_order: int = 1,
        standardize: bool = True,
        robust: bool = True,
        exclude: Exclude = None,
    ) -> None:
        self.n_components = n_components
        self.observed = observed
        self.slow = slow
        self.factor_order = factor_order
        self.standardize = standardize
        self.robust = robust
        self.exclude = exclude

    def _fit(self, panel: Panel, y: Column | None) -> None:
        self._check_n_components(panel)
        observed = panel.positions(self.observed, "observed")
        self.n_shocks_ = int(self.n_components) + len(observed)
        check_integer("factor_order", self.factor_order)
        check_lags("factor_order", self.factor_order, panel.n_periods, self.n_shocks_)

        weighting = self._estimation_weights(panel, panel.values)
        values = self._store_scaling(panel, panel.values, weighting=weighting)
        self._check_observed(panel, values, observed)
        slow = self._slow_series(panel, observed)
        influence = make_influence(weighting)
        masked = influence.ordinary(values)
        warn_if_levels(panel, masked, "FAVAR")

        model, converged, unstable_root = estimate_favar(
            values,
            influence,
            self.n_components,
            self.factor_order,
            observed=observed,
            slow=slow,
            robust=bool(self.robust),
        )
        smoothed = smooth_panel(values, model)

        names = [*factor_names(self.n_components), *map(str, panel.columns[observed])]
        fixed = np.full(model.loadings.shape, np.nan)
        fixed[observed] = model.loadings[observed]
        r_squared = marginal_r_squared(masked, smoothed.factors)
        self._store_model(panel, model, smoothed, r_squared, names=names, fixed=fixed)
        self._fitted = replace(
            self._fitted,
            observed_factors=tuple(observed.tolist()),
            slow_moving=tuple(np.flatnonzero(slow).tolist()),
        )
        if (left_out := self._nonconstant & ~model.loadings.any(axis=1)).any():
            warn(
                f"Series {panel.name_series(left_out)} get zero loadings: they have "
                "too few values in the periods in which all factors are known.",
                MissingDataWarning,
            )
        if unstable_root is not None:
            warn(
                f"The VAR has a root of {unstable_root:.4f}, so its roots were shrunk "
                f"to {LARGEST_ROOT}. Difference the series that trend.",
                SpecificationWarning,
            )
        if not converged:
            warn(
                "The imputation of missing values for the principal components did not "
                "converge. Drop the series that are mostly missing.",
                ConvergenceWarning,
            )

    def _refitter(self) -> Refit:
        return self._estimate_again

    def _estimate_again(self, values: Floats) -> tuple[FactorModel, Floats]:
        """Estimate the parameters as `_fit` does, without its checks and smoothing."""
        model = self._model
        panel = replace(model.history, values=values)
        weighting = self._estimation_weights(panel, values)
        sample = self._estimation_sample(panel, values, weighting)
        estimate = estimate_favar(
            sample.values,
            make_influence(weighting),
            self.n_components,
            self.factor_order,
            observed=np.array(model.observed_factors, dtype=np.intp),
            slow=np.isin(np.arange(panel.n_series), model.slow_moving),
            robust=bool(self.robust),
        )
        return estimate.model, sample.scaling.scale

    def _check_observed(self, panel: Panel, values: Floats, observed: Ints) -> None:
        """Raise an error unless the observed series can be variables of a VAR."""
        if not len(observed):
            return
        if len(unusable := observed[~self._nonconstant[observed]]):
            raise ValueError(
                f"The observed series {panel.name_series(unusable)} is empty, too "
                "short or constant in the training rows. Remove it from observed."
            )
        Y = values[:, observed]
        Y = Y[~np.isnan(Y).any(axis=1)]
        if len(Y) < 2 or np.linalg.matrix_rank(Y - Y.mean(axis=0)) < len(observed):
            raise ValueError(
                f"The observed series {panel.name_series(observed)} are repeated, "
                "collinear, or have too few periods in common. Remove one of them."
            )

    def _slow_series(self, panel: Panel, observed: Ints) -> Bools:
        """Flag the slow-moving series from which the latent factors are estimated."""
        slow = panel.mask(self.slow, "slow") & self._nonconstant
        slow[observed] = False
        if self.slow is not None and slow.sum() <= self.n_components:
            raise ValueError(
                f"Too few slow series: n_components={self.n_components} needs at least "
                f"{self.n_components + 1} that vary and are not in observed, but slow "
                f"has {slow.sum()}. List more of them, or lower n_components."
            )
        return slow
