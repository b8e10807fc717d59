"""Bai and Ng's estimate of the number of primitive shocks."""

from collections.abc import Mapping

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.criteria import (
    MIN_TO_SHOW,
    first_true,
    rank_distances,
    shows_a_factor,
)
from skfactor._numerics.pca import leading_eigenvectors
from skfactor._numerics.var import fit_var, lag_windows
from skfactor._panel.checks import check_choice, check_integer, check_lags, check_number
from skfactor._panel.types import EstimatorLike
from skfactor.selection._bai_ng import BaiNgSelector
from skfactor.selection._base import Choice, Selector, exceeds_limit
from skfactor.selection._sample import SelectionSample


class BaiNgShockSelector(Selector):
    r"""Choose the number of shocks by the rank criteria of Bai and Ng (2007).

    A VAR is fitted to :math:`r` principal components. Let :math:`c_1 \ge \dots \ge c_r`
    be the eigenvalues of its residual covariance. Two distances of that matrix from
    rank :math:`k` (``criterion_``) are

    .. math::
        D_1(k)^2 = \frac{c_{k+1}^2}{\sum_j c_j^2}, \qquad
        D_2(k)^2 = \frac{\sum_{j > k} c_j^2}{\sum_j c_j^2}.

    ``n_shocks_`` is the smallest :math:`k` with :math:`D(k) < m / \min(N, T)^{1/2 -
    \delta}`. The number :math:`r` is chosen by a factor selector nested with this one.
    Without one, it is the estimator's ``n_components``, or else the choice of Bai and
    Ng's IC2.

    These rules are our extensions: the result is 0 if the panel shows no common factor,
    and otherwise at least 1 if :math:`r > 0`. It is :math:`r`, with a warning, if the
    panel seems to have more than :math:`r` shocks.

    Parameters
    ----------
    estimator : estimator
        A factor estimator, scikit-learn's ``PCA``, another selector, or a Pipeline
        that holds one. Its ``n_shocks`` is set, if it has one.
    criterion : {"d1", "d2"}, default="d1"
        The distance, :math:`D_1` or :math:`D_2`.
    factor_order : int, default=2
        Number of lags in the factors' VAR, :math:`p`.
    bound_scale : float, default=1.0
        The constant :math:`m` of the bound. Larger values give fewer shocks.
    delta : float, default=0.1
        The exponent :math:`\delta` of the bound, between 0 and 1/2.

    Attributes
    ----------
    n_shocks_ : int
        The number of shocks. If it is 0, a warning says so and the estimator is
        fitted with 1.
    criterion_ : DataFrame of shape (n_candidates, n_curves)
        The distance from rank 0, 1, ..., r, and the ``bound``.
    estimator_ : estimator
        The fitted copy. Its results and methods are also available on the selector.

    See Also
    --------
    HallinLiskaSelector : Chooses the number of shocks from the spectral density.
    OnatskiShockSelector : Chooses the number of shocks by a sequence of tests.
    compare_criteria : Tabulates the choices of all the criteria.

    References
    ----------
    .. [1] Bai, J. and Ng, S. (2007). Determining the number of primitive shocks in
       factor models. Journal of Business and Economic Statistics 25, 52-60.

    Examples
    --------
    Two shocks, loaded now and with a lag, make four static factors:

    >>> import numpy as np
    >>> from sklearn.decomposition import PCA
    >>> from skfactor.selection import BaiNgSelector, BaiNgShockSelector
    >>> rng = np.random.default_rng(0)
    >>> shocks = rng.normal(size=(301, 2))
    >>> X = np.hstack([shocks[1:], shocks[:-1]]) @ rng.normal(size=(4, 60))
    >>> X += 2 * rng.normal(size=X.shape)
    >>> selector = BaiNgShockSelector(BaiNgSelector(PCA())).fit(X)
    >>> selector.n_shocks_, selector.n_components_
    (2, 4)
    """

    _parameter = "n_shocks"

    def __init__(
        self,
        estimator: EstimatorLike,
        *,
        criterion: str = "d1",
        factor_order: int = 2,
        bound_scale: float = 1.0,
        delta: float = 0.1,
    ) -> None:
        self.estimator = estimator
        self.criterion = criterion
        self.factor_order = factor_order
        self.bound_scale = bound_scale
        self.delta = delta

    def _check_parameters(self) -> None:
        check_choice("criterion", self.criterion, ("d1", "d2"))
        check_integer("factor_order", self.factor_order)
        check_number("bound_scale", self.bound_scale, 0)
        check_number("delta", self.delta, 0, 0.5)

    def _needs(self) -> str:
        return "n_components"

    def _maximum(self) -> int:
        return 1  # unused: `_select` takes the number of factors as the limit

    def _select(self, sample: SelectionSample, known: Mapping[str, int]) -> Choice:
        # The only limit is the number of factors. Reaching it is common, so that alone
        # gives no warning.
        n_factors = known.get("n_components")
        notes: tuple[str, ...] = ()
        if n_factors is None:
            factors = BaiNgSelector(None)._select(sample, {})
            n_factors = factors.count
            notes = tuple(f"used BaiNgSelector, which {n}" for n in factors.notes)
        distances = self._distances(sample, n_factors) if n_factors > 0 else np.zeros(1)
        bound = self.bound_scale / min(sample.observed.shape) ** (0.5 - self.delta)
        curves = {self.criterion: distances, "bound": np.full(len(distances), bound)}
        # Factors that exist have at least one shock, however loose the bound.
        count = max(first_true(distances < bound), min(n_factors, 1))
        if min(sample.observed.shape) >= MIN_TO_SHOW and not shows_a_factor(
            sample.observed, sample.eigenvalues
        ):
            count = 0
        elif n_factors and exceeds_limit(sample, "n_shocks", n_factors):
            count = n_factors
            notes += (f"reached its {n_factors} factors. There may be more shocks.",)
        return Choice(count, curves, notes)

    def _distances(self, sample: SelectionSample, n_factors: int) -> Floats:
        directions = leading_eigenvectors(sample.observed, n_factors, sample.gram)[1]
        factors = np.full((sample.n_periods, directions.shape[1]), np.nan)
        factors[sample.rows] = sample.observed @ directions
        check_lags("factor_order", self.factor_order, *factors.shape)
        n_rows, width = lag_windows(factors, self.factor_order).shape
        if n_rows < width:
            raise ValueError(
                f"A VAR({self.factor_order}) in {n_factors} factors needs at least "
                f"{width} periods with all their lags, but X has {n_rows}. Lower "
                "factor_order or the number of factors."
            )
        return rank_distances(
            fit_var(factors, self.factor_order).covariance, self.criterion
        )
