import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from skfactor._numerics.panic import (
    autocorrelated_residuals,
    default_lags,
    idiosyncratic_tests,
    idiosyncratic_unit_roots,
    split_levels,
)
from skfactor.datasets import make_cointegrated_factors


def idiosyncratic_pvalues(levels, n_components, trend):
    parts = split_levels(levels, n_components, trend)
    tests = idiosyncratic_tests(parts, default_lags(*levels.shape), trend)
    return np.exp(tests.log_pvalue)


def mixed_panel(seed=0):
    """One common trend; the first 20 idiosyncratic parts are white, 20 are walks."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((300, 40))
    noise[:, 20:] = 0.3 * noise[:, 20:].cumsum(axis=0)
    return noise + rng.standard_normal((300, 1)).cumsum(axis=0) * rng.normal(2, 1, 40)


@pytest.mark.parametrize("trend", [False, True])
def test_walks_are_told_from_noise_across_holes_and_empty_rows(trend):
    panels = np.array([mixed_panel(seed) for seed in range(10)])
    complete = np.array([idiosyncratic_pvalues(X, 1, trend) for X in panels]) < 0.05
    panels[np.random.default_rng(1).random(panels.shape) < 0.1] = np.nan
    panels[:, :100, ::7] = panels[:, 150:155] = np.nan
    panels[:, np.arange(300) % 3 != 2, 1] = np.nan
    pvalues = np.array([idiosyncratic_pvalues(X, 1, trend) for X in panels])
    holed = pvalues < 0.05
    assert holed[:, :20].mean() > complete[:, :20].mean() - 0.1 > 0.5
    assert holed[:, 20:].mean() < 0.1
    assert np.isfinite(pvalues).all()


def test_units_levels_and_trends_do_not_matter():
    X = mixed_panel()
    X[40:44, 3] = np.nan
    moved = (X + 1e5 + np.outer(range(300), range(40))) * np.logspace(-200, 200, 40)
    expected = idiosyncratic_pvalues(X, 2, True)
    assert_allclose(idiosyncratic_pvalues(moved, 2, True), expected, atol=1e-7)


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("n_components", [0, 1, 3])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (3, 1), (14, 5)])
def test_tiny_panels_have_no_walks(shape, n_components, trend):
    X = np.random.default_rng(0).standard_normal(shape)
    assert (
        idiosyncratic_unit_roots(X, n_components, trend).tolist() == [False] * shape[1]
    )


def test_only_degenerate_series_give_nan():
    X = mixed_panel()
    X[:, 0], X[:, 1], X[:, 2], X[10:, 3] = np.nan, 7.0, 0.1 * np.arange(300), np.nan
    X[:, 4] = X[:, 5]
    untested = np.isnan(idiosyncratic_pvalues(X, 1, False))
    assert np.flatnonzero(untested).tolist() == [0, 1, 2, 3]


def test_as_many_factors_as_series_leave_nothing_to_test():
    for n_components in (2, 3):
        assert not idiosyncratic_unit_roots(
            mixed_panel()[:, :2], n_components, False
        ).any()


@pytest.mark.parametrize(("n_periods", "missing"), [(200, 0), (200, 0.1), (600, 0)])
def test_white_own_parts_are_not_taken_for_walks(n_periods, missing):
    flags = []
    for seed in range(6):
        panel = make_cointegrated_factors(n_periods, missing=missing, random_state=seed)
        flags.append(idiosyncratic_unit_roots(panel.data.to_numpy(), 2, False))
    walks = panel.data.columns.isin(panel.random_walks)
    assert np.mean(flags, axis=0)[~walks].mean() < 0.03
    assert np.mean(flags, axis=0)[walks].mean() > 0.9


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_autocorrelated_residuals_are_found_in_any_units(unit):
    rng = np.random.default_rng(0)
    common = rng.normal(size=(200, 2)).cumsum(axis=0) @ rng.normal(size=(2, 20))
    noise = lfilter([1], [1, -0.7], rng.normal(size=common.shape), axis=0)
    assert autocorrelated_residuals(unit * (common + noise), 2, False).all()
