import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from statsmodels.tsa.api import VAR

from skfactor import (
    DataWarning,
    FractionalGPC,
    HallinLiskaSelector,
    HamiltonPCA,
    NonstationaryEM,
    TrendCycleDecomposer,
)
from skfactor.datasets import make_cointegrated_factors


@pytest.fixture(scope="module")
def panel():
    return make_cointegrated_factors(300, 40, 3, missing=0.02, random_state=1)


@pytest.fixture(scope="module")
def fitted(panel):
    estimator = NonstationaryEM(3, random_walks=panel.random_walks, detrend=[])
    return TrendCycleDecomposer(estimator).fit(panel.data)


def test_the_split_of_given_factors_follows_equations_19_to_21():
    rng = np.random.default_rng(0)
    F = make_cointegrated_factors(n_components=4, random_state=0).factors.to_numpy()
    F = (F - F.mean(axis=0)) * [3, 2, 1, 0.5] @ np.linalg.qr(rng.normal(size=(4, 4)))[0]
    phi = np.linalg.svd(F, full_matrices=False)[2].T
    G = F @ phi[:, 1:]
    H = np.linalg.svd(VAR(G).fit(2, trend="n").sigma_u)[0][:, :2]
    fitted = TrendCycleDecomposer(n_cycles=2).fit(F)
    assert_allclose(np.abs(fitted.trends_), np.abs(F @ phi[:, :1]), atol=1e-8)
    assert_allclose(np.abs(fitted.cycles_), np.abs(G @ H), atol=1e-8)
    parts = fitted.decompose()
    assert_allclose(parts.trend, F @ phi[:, :1] @ phi[:, :1].T, atol=1e-8)
    assert_allclose(parts.cycle, G @ H @ H.T @ phi[:, 1:].T, atol=1e-8)
    assert_allclose(parts.idiosyncratic, 0, atol=1e-8)


def test_the_parts_add_up_and_the_cycle_is_the_true_one(panel, fitted):
    parts = fitted.decompose()
    assert_allclose(sum(parts.values()), panel.data)
    common = sum(parts.values()) - parts.idiosyncratic
    assert_allclose(common, fitted.estimator_.common_component_.where(common.notna()))
    assert parts.cycle.corrwith(panel.cycle).median() > 0.9
    assert_allclose(fitted.decompose(panel.data[-20:]).cycle, parts.cycle[-20:])


def test_the_split_does_not_depend_on_the_basis_of_the_factors(panel):
    class SkewedPCA(PCA):
        def fit(self, X, y=None):
            super().fit(X)
            self.components_ = np.triu(np.ones((3, 3))) @ self.components_
            return self

        def transform(self, X):
            return (np.asarray(X) - self.mean_) @ np.linalg.pinv(self.components_)

    X = panel.common
    plain, skewed = (
        TrendCycleDecomposer(cls(3), n_cycles=1) for cls in (PCA, SkewedPCA)
    )
    assert_allclose(
        skewed.fit(X).decompose().cycle, plain.fit(X).decompose().cycle, atol=1e-8
    )


def test_as_a_pipeline_step_it_gives_nearly_the_same_cycles(panel, fitted):
    steps = make_pipeline(fitted.estimator, TrendCycleDecomposer())
    piped = steps.fit_transform(panel.data)
    assert list(piped) == ["trend1", "cycle1", "cycle2"]
    wrapped = fitted.transform(panel.data)
    assert piped.corrwith(wrapped).abs().min() > 0.99
    assert_allclose(piped.std(), wrapped.std(), rtol=0.05)


def test_the_bands_exceed_the_smoothers_uncertainty_about_the_cycle(panel, fitted):
    lower, upper = fitted.cycle_interval(level=0.9)
    factors, covariances = fitted.estimator_.smooth(return_cov=True)
    cycle = fitted.decompose().cycle["x1"]
    weights = np.linalg.lstsq(factors - factors.mean(), cycle, rcond=None)[0]
    half = 1.6448536 * np.sqrt(weights @ covariances @ weights)
    assert_allclose((lower + upper)["x1"] / 2, cycle)
    assert (upper["x1"] > cycle + half).all()


def test_the_trend_dominates_the_spectrum_at_frequency_zero(fitted):
    spectra = fitted.spectra(200)
    assert spectra.iloc[0].idxmax() == "trend1"
    variances = fitted.factors_.diff().var(ddof=0)
    assert_allclose(2 * np.pi * spectra.mean(), variances, rtol=0.02)


def test_counts_that_do_not_fit_are_refused(panel):
    with pytest.raises(ValueError, match="n_trends=2 and n_cycles=2 do not fit 3"):
        TrendCycleDecomposer(n_trends=2, n_cycles=2).fit(panel.factors)


class SupervisedPCA(PCA):
    def fit(self, X, y=None):
        self.first_series_, self.y_ = np.asarray(X)[:, 0], y
        return super().fit(X)


@pytest.mark.parametrize("step", [1, -1])
def test_y_reaches_the_estimator_aligned_with_its_rows(step):
    X = make_cointegrated_factors(random_state=0).data.iloc[::step]
    inner = TrendCycleDecomposer(SupervisedPCA(2)).fit(X, X.iloc[:, 0]).estimator_
    assert_allclose(inner.y_, inner.first_series_)


def test_factors_of_filtered_series_are_refused():
    X = make_cointegrated_factors(random_state=0).data
    with pytest.raises(ValueError, match="filters the trends out"):
        TrendCycleDecomposer(HamiltonPCA(2)).fit(X)


@pytest.mark.parametrize("output", ["stationary", "whitened"])
def test_stationary_factors_are_refused(output):
    X = make_cointegrated_factors(random_state=0).data
    with pytest.raises(ValueError, match=f"in levels.*output='{output}'"):
        TrendCycleDecomposer(FractionalGPC(2, output=output)).fit(X)


def test_a_cycle_that_is_absent_or_slight_draws_a_warning():
    shocks = np.random.default_rng(0).standard_normal((2000, 3))
    with pytest.warns(DataWarning, match="each series' cycle is 0"):
        TrendCycleDecomposer().fit(shocks[:, :1].cumsum(axis=0)).decompose()
    # The second factor has the larger shocks, and the third 25 times its variance.
    lasting = lfilter([0.7], [1, -0.99], shocks[:, 2])
    factors = np.c_[9 * shocks[:, 0].cumsum(), shocks[:, 1], lasting]
    with pytest.warns(DataWarning, match=r"hold only \d%"):
        TrendCycleDecomposer(n_cycles=1).fit(factors).decompose()


@pytest.mark.filterwarnings("ignore::skfactor.exceptions.SpecificationWarning")
@pytest.mark.parametrize(
    "options", [{"robust": True}, {"exclude": (100, 103)}], ids=["robust", "exclude"]
)
def test_a_crisis_without_weight_does_not_decide_the_split(options):
    rng = np.random.default_rng(0)
    trend = rng.normal(size=200).cumsum()
    stationary = lfilter([1], [1, -0.6], rng.normal(size=(200, 2)) * [1, 0.4], axis=0)
    factors = np.column_stack([trend, stationary])
    loadings = np.linalg.qr(rng.normal(size=(30, 3)))[0] * np.sqrt(30)
    X = factors @ loadings.T + 0.3 * rng.normal(size=(200, 30))
    estimator = NonstationaryEM(
        3, random_walks=[], detrend=[], standardize=False, tol=1e-4, **options
    )
    model = TrendCycleDecomposer(estimator, n_cycles=1)
    before = model.fit(X).cycle_interval()
    X[100:102] += 40 * loadings[:, 2]  # along the residual cycle
    after = model.fit(X).cycle_interval()

    ordinary = np.r_[:100, 110:200]
    cycle = np.asarray(model.cycles_)[ordinary, 0]
    assert abs(np.corrcoef(cycle, stationary[ordinary, 0])[0, 1]) > 0.95
    widths = [np.asarray(high - low)[ordinary].mean() for low, high in (before, after)]
    assert_allclose(*widths, rtol=0.1)


def test_the_date_weights_are_the_estimators():
    X = make_cointegrated_factors(random_state=0).data
    inner = FractionalGPC(2, memory=1, exclude=X.index[50])
    weights = TrendCycleDecomposer(inner).fit(X).date_weights_
    assert list(np.flatnonzero(weights != 1)) == [50]


NESTINGS = {
    "outside": lambda model, **settings: HallinLiskaSelector(
        TrendCycleDecomposer(model, **settings)
    ),
    "inside": lambda model, **settings: TrendCycleDecomposer(
        HallinLiskaSelector(model), **settings
    ),
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("nest", NESTINGS.values(), ids=NESTINGS)
def test_selectors_never_leave_every_cycle_at_zero(nest):
    rng = np.random.default_rng(0)
    walk = rng.normal(size=201).cumsum()  # one shock, and two factors
    X = np.c_[walk[1:], walk[:-1]] @ rng.normal(size=(2, 40))
    X += 0.5 * rng.normal(size=X.shape)
    two, one = NonstationaryEM(2, max_iter=10), NonstationaryEM(1, max_iter=10)
    with pytest.warns(DataWarning, match="every shock to the 1 trend"):
        model = nest(two).fit(X)
    assert model.n_cycles_ == 1
    assert abs(np.corrcoef(model.cycles_["cycle1"], np.diff(walk))[0, 1]) > 0.9
    with pytest.raises(ValueError, match="Set n_components above n_trends"):
        nest(one).fit(X)
    assert nest(one, n_cycles=0).fit(X).n_cycles_ == 0
