import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from statsmodels.api import OLS
from statsmodels.tsa.api import DynamicFactor
from statsmodels.tsa.vector_ar.vecm import VECM

from skfactor import (
    DozTwoStep,
    DynamicFactorEM,
    FactorPCA,
    NonstationaryEM,
    TrendCycleDecomposer,
)
from skfactor._fitted import responses
from skfactor._numerics.cross_correlation import correlation_adjustment
from skfactor._numerics.var import fit_var, impose_unit_roots, lag_windows
from skfactor.datasets import make_cointegrated_factors, make_dynamic_factors
from skfactor.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def share_within(bounds, truth):
    lower, upper, truth = map(np.asarray, (*bounds, truth))
    return ((lower <= truth) & (truth <= upper)).mean()


def test_standard_errors_are_near_those_of_the_likelihoods_hessian():
    X = make_dynamic_factors(500, 5, 1, factor_ar=0.5, random_state=3).data
    model = DynamicFactorEM().fit(X)
    size = np.sqrt(model.shock_covariance_[0, 0])
    start = np.r_[
        size * model.components_[0], model.noise_variance_, model.transition_[0]
    ]
    peer = DynamicFactor((X - model.mean_) / model.scale_, 1, 1)
    expected, found = peer.smooth(start, cov_type="oim").bse, model.standard_errors()
    assert_allclose(found.transition.iloc[0, 0], expected.iloc[-1], rtol=0.15)
    assert_allclose(found.noise_variance, expected[5:10], rtol=0.25)


def test_the_errors_of_loadings_and_regressors_are_whites():
    X = make_dynamic_factors(400, 60, 1, factor_ar=0.0, random_state=0).data
    rng = np.random.default_rng(1)
    X["x1"] += 3 * X.iloc[:, 1:].std(axis=1) * X["x2"].abs() * rng.standard_normal(400)
    X["oil"] = 5 * rng.standard_normal(400)
    model = DynamicFactorEM(exogenous=["oil"]).fit(X)
    design = model.factors_.assign(one=1.0, oil=X["oil"])
    peer, found = OLS(X["x1"], design).fit(cov_type="HC1").bse, model.standard_errors()
    assert_allclose(found.loadings.iloc[0, 0] * model.scale_[0], peer.iloc[0], 0.02)
    # The factor is white noise, so the part along the loadings has the error of OLS.
    common = OLS(model.common_component_["x1"], design[["one", "oil"]]).fit().bse
    expected = np.hypot(peer["oil"], common["oil"])
    assert_allclose(found.exogenous_coef.loc["x1", "oil"], expected, 0.03)


def test_the_errors_of_loadings_allow_for_serial_correlation():
    panel = make_dynamic_factors(
        300, 300, 1, factor_ar=0.8, idiosyncratic_ar=0.7, random_state=0
    )
    model = DozTwoStep().fit(panel.data)
    truth = panel.loadings.to_numpy() / model.scale_[:, None]
    truth *= np.linalg.lstsq(truth, model.loadings_, rcond=None)[0]
    ratios = (model.loadings_ - truth) / model.standard_errors().loadings
    assert_allclose(ratios.std(), 1, atol=0.12)


def test_parameters_that_were_not_estimated_have_no_error():
    X = make_dynamic_factors(80, 8, random_state=0).data.assign(x8=1.0)
    model = DynamicFactorEM(
        blocks={"b": ["x1", "x2", "x3"]}, fixed_loadings={("x1", 0): 1.0}, max_iter=20
    )
    errors = model.fit(X).standard_errors()
    free = model.loadings_ != 0
    free.iloc[0, 0] = False
    assert_frame_equal(errors.loadings > 0, free)
    assert ((errors.transition > 0) == np.eye(2)).all(axis=None)
    assert (errors.noise_variance > 0).tolist() == [True] * 7 + [False]
    assert not errors.idiosyncratic_ar.any()
    estimate, error = model.transition_[0, 0], errors.transition.iloc[0, 0]
    assert f"{estimate:.3f} ({error:.3f})" in str(model.summary())


@pytest.mark.filterwarnings("error")
def test_the_two_step_vars_intervals_hold_their_level_in_spite_of_its_bias():
    held = []
    for seed in range(60):
        panel = make_dynamic_factors(200, 15, 1, factor_ar=0.7, random_state=seed)
        model = DozTwoStep().fit(panel.data)
        errors = model.standard_errors()
        truth = panel.loadings.to_numpy() / model.scale_[:, None]
        turn = np.linalg.lstsq(truth, model.loadings_, rcond=None)[0]
        misses = model.transition_ - 0.7, model.shock_covariance_ - 0.51 / turn**2
        limits = 1.645 * np.array([errors.transition, errors.shock_covariance])
        held.append(np.abs(misses) < limits)
    assert_allclose(np.mean(held, axis=0), 0.88, atol=0.09)


@pytest.mark.parametrize(
    "options",
    [
        {"n_shocks": 1},
        {"factor_order": 3},
        {"noise": "homoskedastic"},
        {"robust": True},
    ],
)
def test_the_two_step_errors_are_of_a_plausible_size_with_any_option(options):
    X = make_dynamic_factors(150, 20, 1, missing=0.1, random_state=0).data
    X.iloc[:, :10] = X.iloc[:, :10].shift()  # two static factors, with one shock
    X["x20"] = 1.0
    errors = DozTwoStep(2, **options).fit(X).standard_errors()
    for part in (
        errors.transition,
        errors.shock_covariance,
        errors.noise_variance[:19],
    ):
        assert ((part > 0) & (part < 0.5)).all(axis=None)
    assert errors.noise_variance["x20"] == 0


@pytest.mark.parametrize("options", [{"robust": True}, {"exclude": [("1964", "1964")]}])
def test_dates_without_a_say_in_the_fit_have_none_in_its_errors(options):
    X = make_dynamic_factors(150, 20, random_state=0).data
    hit = X.copy()
    hit.loc["1964-05"] *= 40
    found, plain = DozTwoStep(2, **options).fit(hit), DozTwoStep(2).fit(X)
    ratios = found.standard_errors().loadings / plain.standard_errors().loadings
    assert_allclose(ratios.mean(), 1, atol=0.12)
    assert_allclose(found.forecast(3).std, plain.forecast(3).std, rtol=0.12)


@pytest.mark.parametrize("idiosyncratic", ["white", "ar1"])
def test_excluded_values_have_no_effect_on_a_later_nowcasts_interval(idiosyncratic):
    X = make_dynamic_factors(120, 8, 1, random_state=0).data
    growth = X["x1"].rolling(3).sum().rolling(3).sum() / 3
    X["x1"] = growth[:-1].where(X.index[:-1].month % 3 == 0)
    hit = X.copy()
    hit.loc["1962-03":"1962-08"] *= 20
    model = DynamicFactorEM(
        quarterly="x1", idiosyncratic=idiosyncratic, exclude=("1962-03", "1962-08")
    )
    found, expected = (model.fit(panel).nowcast().iloc[-1] for panel in (hit, X))
    assert_allclose(found, expected, rtol=1e-3)


def test_residuals_are_the_standardised_errors_of_one_step_forecasts():
    X = make_dynamic_factors(60, 6, missing=0.1, random_state=0).data
    model = DynamicFactorEM(idiosyncratic="ar1", max_iter=9).fit(X[:50])
    forecast = model.forecast(1, X[:55], known_parameters=True)
    expected = (X[55:56] - forecast.mean) / forecast.std
    assert_frame_equal(model.residuals(X[50:])[5:6], expected)


def test_forecasts_from_thirty_persistent_rows_come_near_their_level_and_warn():
    shares = []
    for seed in range(30):
        X = make_dynamic_factors(
            42, 20, factor_ar=0.95, idiosyncratic_ar=0.9, random_state=seed
        ).data
        model = DynamicFactorEM(2, idiosyncratic="ar1", tol=1e-3).fit(X[:30])
        bounds = [bound[-1:] for bound in model.forecast(12).interval(0.9)]
        shares.append(share_within(bounds, X[-1:]))
    assert 0.8 < np.mean(shares) < 0.95
    with pytest.warns(DataWarning, match="longest horizons may be too narrow"):
        model.forecast(12)


def test_bands_do_not_depend_on_the_units_or_order_of_the_series():
    X = make_cointegrated_factors(60, 8, random_state=0).data
    units = 10.0 ** np.arange(-4, 4)
    a, b = (
        NonstationaryEM(2, max_iter=5).fit(x) for x in (X, (X * units).iloc[:, ::-1])
    )
    assert_allclose(a.forecast(4).std * units, b.forecast(4).std[X.columns], 1e-5)


def test_cycle_bands_hold_their_level():
    shares = []
    for seed in range(20):
        panel = make_cointegrated_factors(n_series=30, random_state=seed)
        model = TrendCycleDecomposer(NonstationaryEM(2, tol=1e-4)).fit(panel.data)
        truth = panel.cycle - panel.cycle.mean()
        shares.append(share_within(model.cycle_interval(level=0.9), truth))
    assert 0.85 < np.mean(shares) < 0.95


def test_intervals_of_persistent_cycles_in_short_panels_hold_their_level():
    shares = []
    for seed in range(40):
        panel = make_cointegrated_factors(60, 20, cycle_ar=0.8, random_state=seed)
        model = TrendCycleDecomposer(NonstationaryEM(2, tol=1e-3)).fit(panel.data)
        truth = panel.cycle - panel.cycle.mean()
        shares.append(share_within(model.cycle_interval(level=0.9), truth))
    assert 0.85 < np.mean(shares) < 0.95


def test_imposing_a_unit_root_is_johansens_reduced_rank_regression():
    F = make_cointegrated_factors(200, 5, 3, random_state=0).factors.to_numpy()
    lags = lag_windows(F[:-1], 1)
    found = impose_unit_roots(fit_var(F, 2), np.linalg.inv(lags.T @ lags), 1)
    expected = VECM(F, k_ar_diff=1, coint_rank=2).fit().var_rep
    assert_allclose(found, np.hstack(expected), atol=1e-6)


@pytest.mark.filterwarnings("error::skfactor.exceptions.InferenceWarning")
@pytest.mark.parametrize("root", [1, 0.5])
def test_response_intervals_in_levels_allow_for_a_permanent_effect(root, monkeypatch):
    """Even if every draw decays, unless the data reject a unit root."""
    rng = np.random.default_rng(0)
    factor = lfilter([1], [1, -root], rng.normal(size=(120, 1)), axis=0)
    model = NonstationaryEM(factor_order=1, detrend=[], random_walks=[], tol=1e-3)
    model.fit(factor + 0.3 * rng.normal(size=(120, 8)))
    draw = model._model.parameters._replace(transition=np.array([[0.9]]))
    monkeypatch.setattr(responses, "bootstrap", lambda *_: [draw] * 19)
    lower, upper = model.impulse_response_interval(24, [0])
    assert_allclose(lower.iloc[24], 0.9**24 * lower.iloc[0])
    assert_allclose(upper.iloc[24], max(root, 0.9) ** 24 * upper.iloc[0])
    assert (model.standard_errors().transition > 0).all(axis=None)


@pytest.mark.parametrize("n_rows", [12, 80])
def test_response_intervals_in_levels_allow_fewer_shocks_than_factors(n_rows):
    X = make_cointegrated_factors(n_rows, 10, 3, random_state=0).data
    model = NonstationaryEM(3, n_shocks=2, max_iter=3).fit(X)
    lower, upper = model.impulse_response_interval(6, n_boot=3, random_state=0)
    assert (lower < upper).all(axis=None)


def test_response_bands_are_the_percentiles_of_the_cumulated_draws(monkeypatch):
    model = DozTwoStep().fit(make_dynamic_factors(60, 4, 1, random_state=0).data)
    fitted = model._model.parameters
    draws = [fitted._replace(loadings=k * fitted.loadings) for k in range(1, 100)]
    monkeypatch.setattr(responses, "bootstrap", lambda *_: draws)
    expected = model.impulse_response(3).cumsum()
    assert_frame_equal(model.impulse_response(3, cumulative=True), expected)
    bounds = model.impulse_response_interval(3, level=0.9, cumulative=True)
    assert_allclose(bounds, np.sort([5 * expected, 95 * expected], axis=0))


def test_a_quarterly_response_is_cumulated_by_quarter():
    X = make_dynamic_factors(60, 4, 1, random_state=0).data
    X["x1"] = X["x1"].iloc[2::3]
    model = DynamicFactorEM(quarterly=["x1"], max_iter=5).fit(X)
    plain, summed = (model.impulse_response(8, cumulative=c) for c in (False, ["x1"]))
    assert_allclose(summed.iloc[2::3, 0], plain.iloc[2::3, 0].cumsum())
    assert_frame_equal(summed.iloc[:, 1:], plain.iloc[:, 1:])


def test_response_bands_of_a_persistent_factor_hold_their_level():
    held = []
    for seed in range(20):
        panel = make_dynamic_factors(100, 15, 1, factor_ar=0.95, random_state=seed)
        loadings = panel.loadings["factor1"]
        first = loadings.abs().idxmax()
        impact = loadings * np.sign(loadings[first]) * np.sqrt(1 - 0.95**2)
        truth = np.outer(0.95 ** np.arange(25), impact)
        bounds = (
            DozTwoStep()
            .fit(panel.data)
            .impulse_response_interval(24, [first], n_boot=19, random_state=seed)
        )
        held.append(share_within(bounds, truth))
    assert 0.8 < np.mean(held) < 0.98


@pytest.mark.parametrize("estimator", [FactorPCA, DozTwoStep])
def test_factor_bands_can_allow_for_correlated_series(estimator):
    rng = np.random.default_rng(0)
    factor, loadings = rng.standard_normal((1500, 1)), rng.uniform(0.5, 1.5, (1, 200))
    own = rng.standard_normal((1500, 200))
    own += rng.standard_normal((1500, 50)).repeat(4, axis=1)
    model = estimator().fit(pd.DataFrame(factor @ loadings + own))
    scaled = loadings.T / model.scale_[:, None]
    size = np.linalg.lstsq(scaled, model.loadings_, rcond=None)[0]
    truth = (factor - factor.mean()) / size
    plain, wide = (
        model.factor_interval(None, 0.9, correlated=c) for c in (False, True)
    )
    assert share_within(plain, truth) < 0.75
    assert_allclose(share_within(wide, truth), 0.9, atol=0.025)


@pytest.mark.parametrize(("correlation", "root"), [(0.5, 0), (0, 0), (0, 0.6)])
def test_short_panels_give_the_variance_that_correlation_adds(correlation, root):
    """The mean of series that correlate in threes has 1 + 2 rho times the variance."""
    rng, loadings, ratios = np.random.default_rng(0), np.ones((90, 1)), []
    for _ in range(100):
        noise = np.sqrt(1 - correlation) * rng.normal(size=(48, 90))
        noise += np.sqrt(correlation) * rng.normal(size=(48, 30)).repeat(3, axis=1)
        noise = lfilter([1], [1, -root], noise, axis=0)
        residuals = noise - noise.mean(axis=1, keepdims=True)
        ratios.append(correlation_adjustment(loadings, loadings, residuals) ** 2)
    assert_allclose(np.mean(ratios), 1 + 2 * correlation, rtol=0.12)


@pytest.mark.parametrize("estimator", [FactorPCA, DozTwoStep])
def test_factor_bands_hold_their_level_with_holes_and_serial_noise(estimator):
    panel = make_dynamic_factors(
        3000, 20, 1, factor_ar=0.98, idiosyncratic_ar=0.8, missing=0.2, random_state=0
    )
    model = estimator().fit(panel.data)
    scaled = panel.loadings / model.scale_[:, None]
    size = np.linalg.lstsq(scaled, model.loadings_, rcond=None)[0]
    truth = (panel.factors - panel.factors.mean()) / size
    assert 0.86 < share_within(model.factor_interval(level=0.9), truth) < 0.94


def test_the_two_step_loadings_errors_allow_for_the_bias_of_principal_components():
    """With few series and many periods, that bias exceeds the sampling error."""
    rng, loadings, held = np.random.default_rng(0), np.linspace(0.3, 2, 8), []
    for _ in range(10):
        factor = lfilter([0.7], [1, -0.7], rng.normal(size=3000))
        X = np.outer(factor, loadings) + rng.normal(size=(3000, 8))
        model = DozTwoStep().fit(X)
        found, truth = model.components_[0], loadings / model.scale_
        truth *= (truth @ found) / (truth @ truth)  # the scale is not identified
        std = model.standard_errors().loadings.to_numpy()[:, 0]
        held.append(np.abs(found - truth) < 1.645 * std)
    assert np.mean(held) > 0.8
