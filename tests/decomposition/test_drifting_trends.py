import pickle
import sys
import tracemalloc
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal
from scipy import linalg, stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skfactor import DriftingTrendsMCMC
from skfactor.datasets import make_drifting_trends
from skfactor.exceptions import DataWarning
from tests._numerics.gibbs.oracle import ar_covariance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TRUTH = make_drifting_trends(100, 24, random_state=0)
SMALL = make_drifting_trends(25, 5, random_state=1).data


def quick(n_components=2, **settings):
    defaults = {"n_chains": 2, "n_burn": 40, "n_draws": 40, "random_state": 0}
    return DriftingTrendsMCMC(n_components, **defaults | settings)


@pytest.fixture(scope="module")
def fitted():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return quick(n_burn=200, n_draws=1000).fit(TRUTH.data)


def test_intervals_cover_the_truth_at_about_their_level():
    # Errors within a panel move together, so many panels are pooled.
    hits = {"loadings": [], "drift": []}
    for seed in range(30):
        truth = make_drifting_trends(200, 4, 1, random_state=seed)
        model = quick(1, n_chains=1, n_draws=300).fit(truth.data)
        loadings = truth.loadings.div(model.scale_, axis=0)
        for name, true in [("loadings", loadings), ("drift", truth.drift["total"])]:
            posterior = model.posterior(name, 0.9)
            hits[name].append((posterior.lower < true) & (true < posterior.upper))
    assert np.mean(hits["loadings"]) == pytest.approx(0.9, abs=0.08)
    assert np.mean(hits["drift"]) == pytest.approx(0.9, abs=0.08)


def test_estimates_are_close_to_the_truth(fitted):
    true = TRUTH.loadings.div(fitted.scale_, axis=0)
    order = np.abs(fitted.components_ @ true.to_numpy()).argmax(axis=1)
    for name, values, least in [
        ("loadings", true.iloc[:, order].to_numpy(), 0.95),
        ("drift", TRUTH.drift["total"], 0.9),
        ("common_drift", TRUTH.drift["common"], 0.75),  # only the priors split a drift
    ]:
        posterior = fitted.posterior(name)
        assert np.corrcoef(np.ravel(posterior.median), np.ravel(values))[0, 1] > least
    for k in range(2):
        assert fitted.factors_.iloc[:, k].corr(TRUTH.factors.iloc[:, order[k]]) > 0.95
    found, true = fitted.nonzero_loadings_.to_numpy(), true.to_numpy()[:, order]
    assert found[np.abs(true) > 0.4].all()
    assert found[true == 0].mean() < 0.15
    assert (fitted.n_identified_, fitted.converged_) == (2, True)


def test_one_factor_too_many_is_reported_and_comes_last(fitted):
    with pytest.warns(DataWarning, match="Found 2 of the n_components=3"):
        model = quick(3, n_burn=200, n_draws=400).fit(TRUTH.data)
    assert model.n_identified_ == 2
    assert_allclose(model.loadings_.iloc[:, :2], fitted.loadings_, atol=0.08)
    assert not model.nonzero_loadings_["factor3"].any()
    assert model.summary().facts["Factors identified"] == "2 of 3"


def test_draws_are_the_same_for_any_n_jobs_and_differ_between_chains_and_seeds():
    expected = quick().fit(SMALL).draws("loadings")
    assert_frame_equal(quick(n_jobs=2).fit(SMALL).draws("loadings"), expected)
    with joblib.parallel_config("loky"):
        assert_frame_equal(quick(n_jobs=2).fit(SMALL).draws("loadings"), expected)
    assert not np.allclose(expected.loc[0], expected.loc[1])
    assert not np.allclose(quick(random_state=1).fit(SMALL).draws("loadings"), expected)


def test_short_chains_warn_and_progress_counts_sweeps(capsys):
    with pytest.warns(ConvergenceWarning, match="R-hat reaches"):
        model = quick(n_burn=5, n_draws=10, thin=3, verbose=1).fit(SMALL)
    assert (model.converged_, model.n_iter_, model.loglike_.shape) == (
        False,
        35,
        (2, 10),
    )
    assert "35/35" in capsys.readouterr().err
    assert "largest R-hat" in str(model.summary())


def test_tight_priors_put_each_parameter_where_they_say():
    model = quick(
        1,
        idiosyncratic_order=1,
        loading_prior=(30, 2e8),
        factor_drift_prior=(0.7, 1e6, 1),
        factor_ar_prior=(0.3, 1e-6),
        random_effect_prior=(1e3, 2e3),
        idiosyncratic_drift_prior=(0.6, 30, 1e6),
        idiosyncratic_ar_prior=(-0.2, 1e-6),
        noise_prior=(1e6, 3e6),
        n_burn=400,
        calibrate=False,
    ).fit(SMALL)
    assert_allclose(model.factor_drift_, 0.7 / 0.7, rtol=0.03)
    for name, expected in {
        "factor_ar": 0.3,
        "random_effect_variance": 2,
        "idiosyncratic_drift": model.scale_ * 0.6 / 1.2,
        "idiosyncratic_ar": -0.2,
        "noise_variance": 3,
    }.items():
        assert_allclose(model.posterior(name).mean, expected, rtol=0.03)
    assert_allclose(model.posterior("loadings").std, 1e-4, rtol=0.3)


def test_without_random_effects_common_drift_is_loadings_times_factor_drift():
    model = quick(1, random_effects=False).fit(SMALL)
    product = (
        model.draws("loadings").to_numpy() * model.draws("factor_drift").to_numpy()
    )
    assert_allclose(model.draws("common_drift"), product * model.scale_, rtol=1e-5)
    assert (model.random_effects_ == 0).all(axis=None)


def test_growth_across_a_long_hole_informs_the_drift():
    X = SMALL.copy()
    X.iloc[4:-3, 0] = np.nan
    jumped = X.copy()
    jumped.iloc[-3:, 0] += 10
    model = quick(1, n_draws=500, idiosyncratic_drift_prior=(0, 30, 1e-4))
    before, after = (model.fit(data).drift_.iloc[0, 2] for data in (X, jumped))
    assert after - before == pytest.approx(10 / 24, rel=0.1)


@pytest.mark.parametrize(("p", "q"), [(1, 0), (2, 1), (1, 2), (4, 2)])
def test_filter_smoother_and_score_are_those_of_the_joint_gaussian(p, q):
    X = SMALL.iloc[:12].copy()
    X.iloc[:3, 1] = X.iloc[-2:, 2] = np.nan
    model = quick(factor_order=p, idiosyncratic_order=q).fit(X)
    phi, psi = (
        model.posterior(f"{name}_ar").mean.to_numpy()
        for name in ("factor", "idiosyncratic")
    )

    # Growth rates series by series. Above q = 1 they are filtered, losing the first q.
    growth = (
        ((X.diff() - model.drift_["total"]) / model.scale_).to_numpy()[1:].T.ravel()
    )
    factors = linalg.block_diag(*(ar_covariance(ar, 11) for ar in phi))
    design = np.kron(model.loadings_, np.eye(11))
    noise = linalg.block_diag(*map(ar_covariance, psi, [11] * 5)) * np.repeat(
        model.noise_variance_, 11
    )
    used, operator = ~np.isnan(growth), np.eye(55)
    for lag in range(1, q + 1) if q > 1 else ():
        operator -= np.repeat(psi[:, lag - 1], 11)[:, None] * np.eye(55, k=-lag)
        used &= ~np.isnan(np.roll(growth, lag)) & (np.arange(55) % 11 >= lag)

    def given(last):
        rows = operator[used & (np.arange(55) % 11 <= last)]
        values, cross = rows @ np.nan_to_num(growth), factors @ (rows @ design).T
        covariance = rows @ design @ cross + rows @ noise @ rows.T
        mean = (cross @ np.linalg.solve(covariance, values)).reshape(2, 11).T
        log_scales = np.log(model.scale_)[np.abs(rows).argmax(axis=1) // 11]
        density = stats.multivariate_normal.logpdf(values, cov=covariance)
        return mean + model.factor_drift_.to_numpy(), density - log_scales.sum()

    assert_allclose(model.smooth(X)[1:], given(10)[0], atol=1e-6)
    assert_allclose(model.transform(X).iloc[7], given(6)[0][6], atol=1e-6)
    assert_allclose(4 * model.score(X[8:]), given(10)[1] - given(6)[1], atol=1e-5)


@pytest.mark.parametrize("order", [0, 2])
def test_decomposition_adds_up_to_the_data(order):
    X = SMALL.assign(flat=3.0, empty=np.nan)
    X.iloc[:4, 0] = X.iloc[[9, 24], 1] = np.nan
    model = quick(idiosyncratic_order=order).fit(X[:20])
    later = X[20:].assign(x3=np.nan)
    for parts, data in [
        (model.decompose(), X[:20]),
        (model.decompose(later), later),
        (model.decompose(X.assign(x3=np.nan)), X.assign(x3=np.nan)),
    ]:
        assert list(parts) == ["factor_trend", "idiosyncratic_trend", "cycle"]
        assert_frame_equal(sum(parts.values()), data)


def test_decomposition_recovers_the_true_trend_and_cycle(fitted):
    deviations = (TRUTH.factors - TRUTH.factor_drift) @ TRUTH.loadings.T
    cycle = -0.4 / 0.6 * deviations
    trend_growth = deviations - cycle.diff() + TRUTH.drift["common"]
    for parts in (fitted.decompose(), fitted.decompose(TRUTH.data)):
        for ours, true in [
            (parts.cycle, cycle),
            (parts.factor_trend.diff(), trend_growth),
        ]:
            assert ((ours - true) ** 2).mean(axis=None) < 0.25 * true.var().mean()


def test_factor_trend_is_the_papers_formula_averaged_over_draws(fitted):
    growth = fitted.draws("factors").xs("factor1", axis=1, level="factor").to_numpy()
    ar = fitted.draws("factor_ar").to_numpy()[:, :1]
    steps = (growth[:, 2:] - ar * growth[:, 1:-1]) / (1 - ar)
    assert_allclose(
        fitted.factor_trends_["factor1"].diff()[2:], steps.mean(axis=0), atol=1e-4
    )


def test_forecasts_continue_the_levels_and_cover_the_future():
    X = TRUTH.data.assign(line=0.5 * np.arange(100), empty=np.nan)
    X.iloc[87:90, 0] = np.nan
    model = quick(n_burn=100, n_draws=200).fit(X[:90])
    forecast, future = model.forecast(10), X[90:]
    assert_index_equal(forecast.mean.index, future.index)
    lower, upper = forecast.interval(0.9)
    assert ((lower < future) & (future < upper)).iloc[:, :24].mean(axis=None) > 0.75
    assert_allclose(forecast.mean["line"], future["line"])
    assert forecast.mean["empty"].isna().all()
    assert_allclose(forecast.mean.diff().iloc[-1], model.drift_["total"], atol=0.02)
    assert_frame_equal(model.forecast(10).std, forecast.std)

    assert_allclose(model.forecast(10, X[:90]).mean, forecast.mean, atol=0.1)
    updated = model.forecast(1, X[90:99].assign(x2=np.nan))
    assert updated.mean.index[0] == X.index[99]
    assert (updated.std.iloc[0, 2:24] < 0.5 * forecast.std.iloc[-1, 2:24]).all()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_to_arviz_holds_the_labelled_draws(fitted):
    arviz = pytest.importorskip("arviz")
    data = fitted.to_arviz()
    loadings = data.posterior["loadings"]
    assert loadings.dims == ("chain", "draw", "series", "factor")
    assert_allclose(
        loadings.sel(series="x3").mean(["chain", "draw"]),
        fitted.loadings_.loc["x3"],
        atol=1e-5,
    )
    assert_allclose(
        arviz.rhat(data, var_names=["common_drift"])["common_drift"],
        fitted.diagnostics_.loc["common_drift", "r_hat"],
        atol=1e-4,
    )
    assert_array_equal(data.sample_stats["loglike"], fitted.loglike_)


def test_to_arviz_says_what_to_install(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match="pip install arviz"):
        fitted.to_arviz()


def test_a_pickle_is_little_more_than_the_draws_and_gives_the_same_results(fitted):
    saved = pickle.dumps(fitted)
    assert len(saved) < 1.1 * 2000 * 4 * (2 * 99 + 6 * 24 + 6)
    restored = pickle.loads(saved)
    assert_frame_equal(restored.forecast(2).std, fitted.forecast(2).std)
    assert_frame_equal(
        restored.posterior("factors").upper, fitted.posterior("factors").upper
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_draws": 10**9}, r"n_draws=1000000000.*limit is 2 GB.*thin"),
        ({"n_chains": 10**9}, "limit is 2 GB"),
        ({"factor_order": 10**9}, "25 periods.*Lower factor_order"),
        ({"n_components": 6}, "more factors than the 5 series"),
        ({"thin": 0}, "thin must be an integer"),
        ({"noise_prior": 2}, r"noise_prior must be \(shape, scale\)"),
        ({"loading_prior": (0.5, -1)}, "shrinkage in loading_prior"),
        ({"factor_drift_prior": (np.nan, 3, 1)}, "mean in factor_drift_prior"),
    ],
)
def test_bad_settings_are_refused_before_memory_is_taken(settings, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            quick(**settings).fit(SMALL)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_bad_requests_are_refused(fitted):
    with pytest.raises(ValueError, match="state of 202 elements"):
        quick(idiosyncratic_order=100).fit(make_drifting_trends(120, 3).data)
    with pytest.raises(ValueError, match="limit is steps=5208"):
        fitted.forecast(10**9)
    with pytest.raises(ValueError, match="name must be one of 'factors'"):
        fitted.posterior("loading")
    with pytest.raises(ValueError, match="level"):
        fitted.posterior("loadings", 90)
    with pytest.raises(ValueError, match="need 2 periods"):
        fitted.decompose(TRUTH.data[:1])


def test_a_nearly_straight_line_is_named():
    with pytest.warns(DataWarning, match="mean growth of 'x2' exceeds 20"):
        quick().fit(SMALL.assign(x2=SMALL["x2"] + 100 * np.arange(25)))


ROW = np.arange(25)
AWKWARD = {
    "duplicates": SMALL.assign(x2=SMALL["x1"], x3=SMALL["x1"] * -2),
    "rank one": SMALL.apply(lambda _: SMALL["x1"]),
    "two values": SMALL.assign(x2=SMALL["x2"].where(np.isin(ROW, [3, 20]))),
    "three values": SMALL.assign(x2=SMALL["x2"].where(np.isin(ROW, [3, 4, 20]))),
    "binary": SMALL.assign(x2=ROW % 2),
    "no complete row": SMALL.mask(ROW[:, None] % 5 == np.arange(5)),
    "every other row": SMALL.assign(x2=SMALL["x2"].where(ROW % 2 == 0)),
    "empty ends": SMALL.where((ROW[:, None] > 2) & (ROW[:, None] < np.full(5, 22))),
    "wide": make_drifting_trends(6, 200, random_state=0).data,
    "scales": SMALL * [1e-8, 1, 1e12, 1, 1] + [0, 1e9, 0, 0, 0],
    "spike": SMALL.add(200.0 * (ROW == 20), axis=0),
    "explosive": SMALL.add(1.8**ROW, axis=0),
    "one live series": SMALL.iloc[:, :2].assign(x2=1.0),
    "array": SMALL.to_numpy(np.float32),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_panels_give_finite_results_and_stationary_draws(name):
    X = AWKWARD[name]
    model = quick(factor_order=2, idiosyncratic_order=2).fit(X)
    results = (model.factors_[1:], model.transform(X), model.drift_, model.r_squared_)
    assert all(np.isfinite(np.asarray(result)).all() for result in results)
    assert np.isfinite(model.score(X))
    for part in ("factor_ar", "idiosyncratic_ar"):
        first, second = model.draws(part).to_numpy().reshape(-1, 2).T
        assert ((np.abs(first) < 1 - second) & (second > -1)).all()


def test_every_dimension_can_be_one():
    model = quick(1, n_chains=1, n_draws=1, n_burn=0).fit(SMALL.iloc[:4, :1])
    assert model.forecast().mean.shape == model.transform(SMALL.iloc[4:5, :1]).shape
    assert not model.converged_
    assert "factor1" in str(model.summary())


def read_levels(folder, name):
    return pd.read_csv(folder / "panels" / f"{name}.csv", index_col=0)


def test_employment_has_three_factors_and_one_tracks_the_total(real_data):
    levels = read_levels(real_data, "us_sector_employment")
    model = quick(3, n_burn=300, n_draws=700).fit(np.log(levels))
    assert model.n_identified_ == 3
    assert model.factors_.corrwith(np.log(levels.sum(axis=1)).diff()).max() > 0.85
    assert model.diagnostics_.loc["common_drift", "r_hat"].max() <= 1.05


def test_gdp_has_a_developed_and_a_developing_factor(real_data):
    levels = read_levels(real_data, "world_gdp_per_capita")
    model = quick(n_burn=300, n_draws=700).fit(np.log(levels))
    first, second = (model.loadings_[k].nlargest(5).index for k in model.loadings_)
    assert levels.loc[2019, first].min() > 2 * levels.loc[2019, second].max()
    assert model.n_identified_ == 2
    assert model.diagnostics_.loc["common_drift", "r_hat"].max() <= 1.05


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_excluded_levels_do_not_reach_the_chains_but_move_the_factors():
    X = make_drifting_trends(80, 12, n_components=1, random_state=0).data
    shocked = X.copy()
    shocked.iloc[40:42] += (
        30 * X.diff().std().to_numpy() * np.sign(X.diff().corr().iloc[0])
    )
    settings = {"n_draws": 30, "n_burn": 30, "n_chains": 1, "random_state": 0}
    model = DriftingTrendsMCMC(exclude=(X.index[40], X.index[41]), **settings)
    calm, fitted = clone(model).fit(X), model.fit(shocked)
    assert_allclose(fitted.loadings_, calm.loadings_)
    assert list(np.flatnonzero(fitted.date_weights_ == 0)) == [40, 41]
    factor = fitted.factors_["factor1"].abs()
    assert min(factor.iloc[[40, 42]]) > 3 * factor.iloc[:40].max()
    with pytest.warns(DataWarning, match="dominate.*Pass exclude="):
        DriftingTrendsMCMC(**settings).fit(shocked)
