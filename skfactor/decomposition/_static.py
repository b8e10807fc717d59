"""The base classes of the estimators whose factors are principal components."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skfactor._fitted.intervals import Interval
from skfactor._fitted.state_space import diagonal_std
from skfactor._fitted.uncertainty import factor_intervals, with_correlation
from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.pca import (
    Components,
    leverage,
    masked_grams,
    project,
    static_log_density,
)
from skfactor._numerics.regression import projection_covariances
from skfactor._numerics.robust import MIN_USABLE_WEIGHT, robust_project, typical_noise
from skfactor._numerics.static import StaticFit
from skfactor._numerics.var import t_inflation
from skfactor._panel.checks import check_flag, check_integer, check_number, warn
from skfactor._panel.panel import Panel
from skfactor._panel.tail import whole
from skfactor._panel.types import Table
from skfactor.decomposition._base import FactorEstimator, StationaryPanel

# A series' residuals are taken to keep at least this share of its idiosyncratic
# variance. The floor is our choice, and bounds the correction for leverage.
_MIN_RESIDUAL_SHARE = 0.25


class StaticEstimator(FactorEstimator):
    """Base class of the estimators that take principal components of `_stationary`.

    The factors of a period are estimated by regressing its observations on the
    loadings. A subclass implements `_standardized` as well.
    """

    max_iter: int
    tol: float

    def _standardized(self, panel: Panel) -> Floats:
        """Return the stationary panel, transformed with the fitted parameters.

        Unlike the estimation sample, it includes the excluded and outlying periods.
        """
        raise NotImplementedError

    def _check_pca_parameters(self, panel: Panel) -> None:
        self._check_n_components(panel)
        check_integer("max_iter", self.max_iter)
        check_number("tol", self.tol, 0, inclusive=True)
        check_flag("robust", self.robust)
        check_flag("standardize", self.standardize)

    def _store_iterations(self, pca: Components) -> None:
        """Set ``n_iter_`` and ``converged_``, and warn if EM did not converge."""
        self.n_iter_, self.converged_ = pca.n_iter, pca.converged
        if not pca.converged:
            warn(
                "The imputation of missing values did not converge in "
                f"max_iter={self.max_iter} iterations. Raise max_iter, or drop series "
                "that are mostly missing.",
                ConvergenceWarning,
            )

    def _store_static_fit(self, panel: Panel, fit: StaticFit) -> None:
        """Set the attributes that describe the sample and its principal components."""
        self._store_sample(panel, fit.sample)
        self.noise_variance_ = fit.noise_variance
        standardized, pca = fit.sample.values, fit.pca
        if self.robust or self.exclude is not None:  # the sample may lack some periods
            standardized = self._standardized(panel)
        factors = self._factors_or_nan(standardized, pca.loadings)
        self._store_factors(panel, factors, pca.loadings, fit.r_squared)
        self.explained_variance_ratio_ = pca.variances / pca.total_variance
        self._store_iterations(pca)

    def _project(self, standardized: Floats, loadings: Floats) -> Floats:
        """Estimate each period's factors by a regression on the loadings."""
        if self.robust:
            return robust_project(standardized, loadings, self.noise_variance_)
        return project(standardized, loadings)

    def _factors_or_nan(self, standardized: Floats, loadings: Floats) -> Floats:
        """Call `_project`, and return NaN for periods without any observation."""
        factors = self._project(standardized, loadings)
        factors[np.isnan(standardized).all(axis=1)] = np.nan
        return factors

    def _transform(self, panel: Panel) -> Floats:
        return self._project(self._standardized(panel), self.components_.T)

    def _log_density(self, panel: Panel) -> tuple[Floats, Bools]:
        values = self._standardized(panel)
        density = static_log_density(values, self.components_.T, self.noise_variance_)
        return density, ~np.isnan(values)


class ProjectionEstimator(StaticEstimator):
    """A static estimator that returns the projections themselves as its factors."""

    def factor_interval(
        self, X: Table | None = None, level: float = 0.95, *, correlated: bool = False
    ) -> Interval:
        """Return confidence intervals for the factors.

        The intervals are for the demeaned factors, and are conditional on the rotation
        of ``factors_``. They are wider in periods with missing values, and NaN in
        periods without any observation.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            By default the training panel.
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1.
        correlated : bool, default=False
            Whether to allow for correlation between the idiosyncratic components, as
            within a sector (Bai and Ng 2006). The cost is then quadratic in the number
            of series.

        Returns
        -------
        lower, upper : DataFrame of shape (n_periods, n_components)
        """
        check_flag("correlated", correlated)
        panel = whole(self._linked_or_history(X, screened=True))
        loadings = self.components_.T
        covariances = self._factor_covariances(panel)
        if correlated:
            residuals = self._idiosyncratic_components()
            covariances = with_correlation(covariances, loadings, loadings, residuals)
        factors = self._factors_or_nan(self._standardized(panel), loadings)
        std = diagonal_std(covariances)
        return factor_intervals(panel, factors, std, self.factors_.columns, level)

    def _factor_covariances(self, panel: Panel) -> Floats:
        """Return the (T, r, r) covariances of the factors' estimation errors.

        A combination of factors that a period's observations do not identify has
        variance 1.
        """
        loadings, observed = self.components_.T, ~np.isnan(self._standardized(panel))
        grams = masked_grams(observed, loadings)
        identified = np.linalg.pinv(grams, 1e-10, hermitian=True) @ grams
        unidentified = np.eye(loadings.shape[1]) - identified
        projected = projection_covariances(loadings, self._unbiased_noise(), observed)
        return projected + unidentified + self._filter_covariances(panel)

    def _filter_covariances(self, panel: Panel) -> Floats:
        """Return the (T, r, r) covariances that estimating a filter contributes."""
        return np.zeros((panel.n_periods, *(len(self.components_),) * 2))

    def _unbiased_noise(self) -> Floats:
        """Return ``noise_variance_``, corrected for the degrees of freedom.

        Estimating the factors and the loadings makes the residuals smaller than the
        idiosyncratic components.
        """
        loadings = self.components_.T
        noise = self.noise_variance_ / (1 - leverage(loadings)).clip(
            _MIN_RESIDUAL_SHARE
        )
        return noise * t_inflation(self.factors_.count().min(), loadings.shape[1] + 1)

    def _idiosyncratic_components(self) -> Floats:
        """Return the (T, N) idiosyncratic components of the training panel.

        They are NaN in the excluded and outlying periods.
        """
        residuals, loadings = self._standardized(self._history), self.components_.T
        residuals -= self._project(residuals, loadings) @ loadings.T
        residuals[self._history.rows[self.date_weights_ < MIN_USABLE_WEIGHT]] = np.nan
        return residuals


class StationaryPCA(ProjectionEstimator):
    """Principal components of series that need no filter, so each row stands alone."""

    def _stationary(self, panel: Panel) -> StationaryPanel:
        return StationaryPanel(panel.values)

    def _standardized(self, panel: Panel) -> Floats:
        return self._scaling.apply(panel.values)

    def _project(self, standardized: Floats, loadings: Floats) -> Floats:
        if self.robust:
            return super()._project(standardized, loadings)
        noise = typical_noise(loadings, self.noise_variance_)
        return project(standardized, loadings, noise=noise)

    def _trim(self, panel: Panel) -> Panel:
        return panel.with_lookback(0)
