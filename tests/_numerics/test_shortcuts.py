"""Each quick way to a result, against the plain one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfactor._numerics import pca
from skfactor._numerics.hamilton import fit_regressions
from skfactor._numerics.var import is_stable, largest_root


@pytest.mark.parametrize(("horizon", "n_lags"), [(1, 1), (1, 2), (8, 4), (24, 12)])
def test_a_complete_panels_regressions_are_least_squares(horizon, n_lags):
    levels = np.random.default_rng(0).normal(0.3, 1, (120, 3)).cumsum(axis=0)
    found = fit_regressions(levels, horizon, n_lags).residuals(levels)
    rows = np.arange(horizon + n_lags - 1, len(levels))
    for series, residuals in zip(levels.T, found.T, strict=True):
        lags = series[rows[:, None] - horizon - np.arange(n_lags)]
        design = np.c_[np.ones(len(rows)), lags]
        fitted = design @ np.linalg.lstsq(design, series[rows], rcond=None)[0]
        assert_allclose(residuals[rows], series[rows] - fitted, atol=1e-9)


@pytest.mark.parametrize("root", [0.3, 0.9, 0.9989, 0.9991, 1.0, 1.5, 40.0])
def test_powers_tell_a_stable_var_as_its_roots_do(root):
    for transition in np.random.default_rng(0).normal(size=(20, 3, 6)):
        transition *= (root / largest_root(transition)) ** np.repeat([1, 2], 3)
        assert is_stable(transition) == (root < 0.999)


def test_picking_the_holes_out_fills_them_as_the_whole_product_does(monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(80, 2)) @ rng.normal(size=(2, 20))
    values += rng.normal(size=values.shape)
    values[rng.random(values.shape) < 0.03] = np.nan
    picked = pca.principal_components(values, 2)
    monkeypatch.setattr(pca, "_FEW_CELLS", 0)
    assert_allclose(picked.factors, pca.principal_components(values, 2).factors)
