"""Rotation of a fitted factor model to factors that are easier to interpret."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.rotation import added_shares, distinctness, varimax_basis
from skfactor._panel.checks import check_choice, warn
from skfactor._panel.labels import factor_names, grid_table, grid_target
from skfactor._panel.panel import Panel
from skfactor._panel.types import Column, EstimatorLike, Facts, Labels, Table
from skfactor._panel.wrappers import lend, model_of, resolve
from skfactor.decomposition._base import FactorEstimator, stationary_panel_of
from skfactor.decomposition._fractional_gpc import FractionalGPC
from skfactor.decomposition._nonstationary_em import NonstationaryEM
from skfactor.decomposition._state_space import StateSpaceEstimator
from skfactor.exceptions import SpecificationWarning

# A named series draws a warning, or an error, if its `distinctness` is below these
# shares of the standard deviation of a typical common component. They are our choices.
_WEAK = 0.2
_UNIDENTIFIED = 1e-5


class FactorRotation(MetaEstimatorMixin, FactorEstimator):
    r"""Rotate factors so that each represents a group of series, or one named series.

    The factors of a model are identified only up to an invertible matrix :math:`B`:

    .. math::
        \Lambda F_t = (\Lambda B^{-1}) (B F_t).

    This estimator fits ``estimator`` and then chooses :math:`B` (the transpose of
    ``rotation_``) to make the factors :math:`B F_t` (``factors_``) and the loadings
    :math:`\Lambda B^{-1}` (``loadings_``) easier to interpret. The common component,
    the forecasts and the likelihood do not change.

    Parameters
    ----------
    estimator : estimator
        A factor estimator of skfactor, or a selector or search around one. The ``y``
        that `fit` receives is passed on to it.
    method : {"varimax"}, default="varimax"
        Varimax gives uncorrelated factors of unit variance whose loadings are either
        large or close to zero (Kaiser 1958). The factors are ordered by the position
        in the panel of the series that load on them.
    named : list of series, optional
        One series per factor, in place of ``method``. Each factor is the common
        component of its standardised series, and takes that series' name. The order
        and the signs are then the same in any refit. These factors are correlated.

    Attributes
    ----------
    factors_ : DataFrame of shape (n_periods, n_components)
        The rotated factors :math:`B F_t`.
    loadings_ : DataFrame of shape (n_series, n_components)
        The rotated loadings :math:`\Lambda B^{-1}`.
    components_ : ndarray of shape (n_components, n_series)
        The loadings, transposed.
    r_squared_ : DataFrame of shape (n_series, n_components)
        Share of each series' variance that each factor explains beyond earlier ones.
    rotation_ : DataFrame of shape (n_components, n_components)
        The matrix :math:`B'`, so that ``factors_`` is the unrotated factors times
        ``rotation_``.
    estimator_ : estimator
        The fitted copy of ``estimator``. A state-space model is itself rotated, and
        its other attributes and methods, such as ``transition_`` and ``forecast``, are
        available on this estimator.
    mean_, scale_, date_weights_, n_warmup_
        As in ``estimator_``.

    See Also
    --------
    FactorPCA : Principal components, which are ordered by variance.
    DynamicFactorEM : Identifies factors by ``blocks`` or ``fixed_loadings`` instead.

    References
    ----------
    Kaiser, H. F. (1958). "The varimax criterion for analytic rotation in factor
    analysis". Psychometrika, 23(3), 187-200.

    Examples
    --------
    >>> from skfactor import DozTwoStep, FactorRotation, FredTransformer
    >>> from skfactor.datasets import load_us_macro
    >>> macro = load_us_macro()
    >>> X = FredTransformer(macro.tcodes).fit_transform(macro.data["1990":])
    >>> model = FactorRotation(DozTwoStep(2, robust=True), named=["PAYEMS", "CPIAUCSL"])
    >>> list(model.fit(X).forecast(3).factors)
    ['PAYEMS', 'CPIAUCSL']
    """

    def __init__(
        self, estimator: EstimatorLike, *, method: str = "varimax", named: Labels = None
    ) -> None:
        self.estimator = estimator
        self.method = method
        self.named = named

    def _fit(self, panel: Panel, y: Column | None) -> None:
        check_choice("method", self.method, ("varimax",))
        model = self._fit_estimator(panel, y)
        factors = model.factors_.to_numpy()
        loadings, covariance = model.components_.T, _covariance(model, factors)
        if self.named is None:
            basis, names = varimax_basis(loadings, covariance), None
        else:
            basis, names = self._named_basis(panel, loadings, covariance)

        loadings, total = loadings @ np.linalg.inv(basis), model.r_squared_.sum(axis=1)
        shares = added_shares(loadings, basis @ covariance @ basis.T, total.to_numpy())
        names = names or factor_names(len(basis))
        self._store_factors(panel, factors @ basis.T, loadings, shares, names=names)
        self.rotation_ = pd.DataFrame(basis.T, model.loadings_.columns, names)
        self.mean_, self.scale_, self._nonconstant = (
            model.mean_,
            model.scale_,
            model._nonconstant,
        )
        self.date_weights_ = model.date_weights_.iloc[panel.rows].set_axis(
            self.factors_.index
        )
        self.n_warmup_ = model.n_warmup_
        if self._stands_in:
            model._rotate(basis, names, shares)

    def score(self, X: Table, y: Column | None = None) -> float:
        """Return the estimator's score, which the rotation does not affect.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The panel to score, usually periods that follow the training sample.
        y : None
            Ignored; accepted for compatibility with scikit-learn.

        Returns
        -------
        float
        """
        self._new_panel(X)
        return self._inner.score(X)

    def stationary_panel(self, X: Table, y: Column | None = None) -> Floats:
        """Return the standardised stationary panel that ``estimator`` works on.

        Selectors estimate the number of factors from this panel. No fit is needed.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The panel, with one row per period and one column per series. Missing values
            are allowed.
        y : Series or array-like of shape (n_periods,), optional
            The target, for supervised steps within ``estimator``.

        Returns
        -------
        ndarray of shape (n_periods - n_warmup, n_varying_series)
            The oldest period comes first. A value is NaN if it is missing, is excluded
            or, for a robust estimator, is an outlier.
        """
        return stationary_panel_of(_factor_model_in(self.estimator), X, y)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not self._stands_in:
            raise AttributeError(f"FactorRotation has no attribute {name!r}")
        return lend(self, name)

    @property
    def _stands_in(self) -> bool:
        """Whether the estimator itself is rotated; see `skfactor._panel.wrappers`."""
        return isinstance(model_of(vars(self).get("estimator")), StateSpaceEstimator)

    @property
    def _inner(self) -> FactorEstimator:
        """The fitted factor model, without any selector or search around it."""
        return _factor_model_in(self.estimator_)

    def _fit_estimator(self, panel: Panel, y: Column | None) -> Any:
        """Fit a copy as ``estimator_``, and return the factor model within it."""
        settings = vars(_factor_model_in(self.estimator))
        if settings.get("blocks") or settings.get("fixed_loadings"):
            raise ValueError(
                "blocks and fixed_loadings already say what each factor is, and a "
                "rotation would undo that. Use one or the other."
            )
        fitted = clone(self.estimator).fit(grid_table(panel), grid_target(panel, y))
        # The clone of a frozen model is the caller's own, which must not be rotated.
        self.estimator_ = copy.deepcopy(fitted)
        if len(self._inner.factors_) != panel.n_periods:
            raise ValueError("A frozen estimator must have been fitted on this X.")
        self._cold_start_cost = self._inner._cold_start_cost
        return self._inner

    def _named_basis(
        self, panel: Panel, loadings: Floats, covariance: Floats
    ) -> tuple[Floats, list[str]]:
        """Return B, which is the loadings of the named series, and their names."""
        series = panel.positions(self.named, "named")
        if len(series) != len(covariance):
            raise ValueError(
                f"named must list one series for each of {len(covariance)} factors; "
                f"got {len(series)}."
            )
        typical = np.sqrt(((loadings @ covariance) * loadings).sum(axis=1).mean())
        distinct = distinctness(loadings[series], covariance) / typical
        if (weak := distinct < _WEAK).any():
            unidentified = (distinct < _UNIDENTIFIED).any()
            problem = (
                f"The named series {panel.name_series(series[weak])} "
                f"{'cannot' if unidentified else 'hardly'} tell the factors apart: "
                "each has loadings close to zero, or close to a linear combination of "
                "those of the other named series. Name series that load strongly, and "
                "on different factors."
            )
            if unidentified:
                raise ValueError(problem)
            warn(problem, SpecificationWarning)
        return loadings[series], [str(name) for name in panel.columns[series]]

    def _trim(self, panel: Panel) -> Panel:
        return self._inner._trim(panel)

    def _shortest(self, panel: Panel) -> Panel:
        return self._inner._shortest(panel)

    def _out_of_scale(self, panel: Panel) -> Bools | None:
        return self._inner._out_of_scale(panel)

    def _transform(self, panel: Panel) -> Floats:
        factors = self._inner._transform(panel)
        return factors if self._stands_in else factors @ self.rotation_.to_numpy()

    def _common_component(self, factors: Panel) -> Floats:
        if not self._stands_in:
            unrotated = factors.values @ np.linalg.inv(self.rotation_)
            factors = replace(factors, values=unrotated)
        return self._inner._common_component(factors)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = get_tags(self.estimator).target_tags.required
        return tags

    def _summary_facts(self) -> Facts:
        rotation = {"Rotation": self.method if self.named is None else "named series"}
        return rotation | self._inner._summary_facts()


def _factor_model_in(estimator: EstimatorLike) -> FactorEstimator:
    """Return the factor model within ``estimator``, or raise ValueError."""
    part = resolve(estimator)
    if part is None or part.before or not isinstance(part.model, FactorEstimator):
        raise ValueError(
            f"estimator must be a factor estimator of skfactor; got {estimator!r}. "
            "Put any preprocessing before this step."
        )
    return part.model


def _covariance(model: FactorEstimator, factors: Floats) -> Floats:
    """Return the covariance of the factors under the period weights.

    If the factors are nonstationary, it is the covariance of their first differences.
    """
    weights = model.date_weights_.to_numpy()
    if isinstance(model, NonstationaryEM | FractionalGPC):
        factors, weights = np.diff(factors, axis=0), weights[1:] * weights[:-1]
    known = ~np.isnan(factors).any(axis=1)
    covariance = np.cov(factors[known].T, aweights=weights[known], ddof=0)
    covariance = np.atleast_2d(covariance)
    if np.linalg.eigvalsh(covariance)[0] <= 1e-12 * covariance.trace():
        raise ValueError(
            "The factors are collinear, so they cannot be rotated. Lower n_components."
        )
    return covariance
