"""The estimators and settings that are kept as saved files, and what they must give."""

from functools import cache

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from skfactor import (
    FAVAR,
    AutoTransformer,
    BaiNgSelector,
    BridgeNowcaster,
    CommonTrendsSelector,
    Deseasonalizer,
    Differencer,
    DozTwoStep,
    DriftingTrendsMCMC,
    DynamicFactorEM,
    FactorAugmentedClassifier,
    FactorAugmentedRegressor,
    FactorForecaster,
    FactorPCA,
    FactorRotation,
    FractionalDifferencer,
    FractionalGPC,
    FredTransformer,
    HallinLiskaSelector,
    HamiltonPCA,
    NonstationaryEM,
    Nowcaster,
    OutlierMasker,
    OutputGap,
    TrendCycleDecomposer,
    make_factor_pipeline,
)
from tests.catalog import DEFAULTS, SMALL, data_for, with_target

MODELS = {type(estimator).__name__: estimator for estimator in DEFAULTS} | {
    "FactorAugmentedRegressor": FactorAugmentedRegressor(DozTwoStep(), target=0),
    "FactorAugmentedClassifier": FactorAugmentedClassifier(FactorPCA(), target=0),
    "BridgeNowcaster": BridgeNowcaster(DozTwoStep()),
    "Nowcaster": Nowcaster(),
    "FactorForecaster": FactorForecaster(3),
    "mixed_frequency": DynamicFactorEM(idiosyncratic="ar1", quarterly=[0], max_iter=9),
    "output_gap": TrendCycleDecomposer(NonstationaryEM(2, max_iter=9)),
    "blocks": DynamicFactorEM(blocks={"real": [0, 1, 2]}, max_iter=9, warm_start=True),
    "fewer_shocks": DozTwoStep(3, n_shocks=2, factor_order="bic"),
    "fewer_shocks_em": DynamicFactorEM(2, n_shocks=1, factor_order=2, max_iter=9),
    "equal_loadings": NonstationaryEM(
        2, n_shocks=1, equal_loadings=[[2, 3]], random_walks=[4], max_iter=9
    ),
    "quarterly_levels": NonstationaryEM(quarterly=[0], max_iter=9),
    "sampler_with_ar": DriftingTrendsMCMC(
        2, factor_order=2, idiosyncratic_order=1, **SMALL["DriftingTrendsMCMC"]
    ),
    "elw": FractionalGPC(2, memory="elw", deterministic="drift", weighted=True),
    "elw_differences": FractionalDifferencer("elw"),
    "hamilton_masker": OutlierMasker(1.5, method="hamilton", horizon=2, n_lags=2),
    "nested_selectors": CommonTrendsSelector(
        TrendCycleDecomposer(
            HallinLiskaSelector(BaiNgSelector(NonstationaryEM(max_iter=9)))
        )
    ),
    "pipeline": make_pipeline(FredTransformer(5), OutlierMasker(), DozTwoStep(2)),
    "search": GridSearchCV(
        make_pipeline(Differencer(), DozTwoStep()),
        {"doztwostep__n_components": [1, 2]},
        cv=TimeSeriesSplit(2),
    ),
    "ridge_on_factors": FactorAugmentedRegressor(
        make_pipeline(Differencer(), DozTwoStep()),
        Ridge(),
        n_factor_lags=2,
        target=0,
        target_transformer=Differencer(),
    ),
    "bridge_on_cycles": BridgeNowcaster(HamiltonPCA(2, horizon=3, n_lags=2)),
    "policy_rate": FAVAR(observed=[5], slow=[0, 1, 2], factor_order=2),
    "arrays": DozTwoStep(2),
    "robust": DynamicFactorEM(robust=True, exclude="1962-03", max_iter=9),
    "rule": DynamicFactorEM(quarterly=[0], aggregation="mean", max_iter=9),
    "raw_units": make_factor_pipeline(Differencer(), DozTwoStep()),
    "timestamps_and_dead_series": DynamicFactorEM(2, max_iter=9),
    "exogenous": DynamicFactorEM(exogenous=[5], max_iter=9),
    "exogenous_levels": NonstationaryEM(exogenous=[5], max_iter=9),
    "fixed_loadings": DynamicFactorEM(
        2, fixed_loadings={(0, 0): 1.0, (0, 1): 0.0}, n_init=2, max_iter=9
    ),
    "frequencies": DynamicFactorEM(
        frequencies={"x1": "Q"}, aggregation="sum", robust=True, max_iter=9
    ),
    "local_trends": NonstationaryEM(
        2, n_shocks=1, free_span=True, local_trends=[0], stationary=[1], max_iter=9
    ),
    "robust_levels": NonstationaryEM(2, robust=True, exclude="1962-03", max_iter=9),
    "robust_two_step": DozTwoStep(
        2, noise="homoskedastic", standardize=False, robust=True, exclude="1962-03"
    ),
    "robust_hamilton": HamiltonPCA(2, horizon=3, robust=True, exclude="1962-03"),
    "robust_whitened": FractionalGPC(
        2, output="whitened", debias=False, robust=True, exclude="1962-03"
    ),
    "sampler_with_exclusion": DriftingTrendsMCMC(
        random_effects=False, exclude="1962-03", **SMALL["DriftingTrendsMCMC"]
    ),
    "named_factors": FactorRotation(DynamicFactorEM(2, max_iter=9), named=[0, 1]),
    "one_cycle": TrendCycleDecomposer(NonstationaryEM(3, max_iter=9), n_cycles=1),
    "gap_with_exclusion": OutputGap(0, robust=False, exclude="1962-03"),
    "shrinkage": FactorAugmentedRegressor(
        FactorPCA(2), target=0, shrinkage="auto", robust=True, exclude="1962-03"
    ),
    "robust_bridge": BridgeNowcaster(
        DynamicFactorEM(max_iter=9), aggregation="mean", robust=True, exclude="1962-03"
    ),
    "nowcaster_with_exclusion": Nowcaster(
        aggregation="mean", robust=False, exclude="1962-03"
    ),
    "every_series_seasonal": Deseasonalizer(series="all"),
    "seasons_by_rows": Deseasonalizer(5, series="all"),
    "automatic_levels": AutoTransformer("levels"),
    "tuned_selector": BaiNgSelector(FactorPCA(), tune=True, max_components=3),
}


def training_data(name):
    """The case's panel and target, and rows that follow them."""
    model = MODELS[name]
    X, y = data_for(model, n_periods=72, n_series=6), None
    X.iloc[[50, 68], 1] = np.nan
    if _has_quarterly_series(model):
        X["x1"] = X["x1"].iloc[2::3]
    elif isinstance(model, FactorAugmentedRegressor):
        y = X["x3"].shift(-1)[:66]
    elif isinstance(model, FactorAugmentedClassifier):
        y = (X["x3"] > X["x3"].median()).shift(-1)[:66]
    elif isinstance(model, BridgeNowcaster | Nowcaster):
        y = X["x3"][:66].groupby(X.index[:66].asfreq("Q")).mean()
    elif name == "arrays":
        X = X.to_numpy()
    elif name == "timestamps_and_dead_series":
        X = X.assign(x5=np.nan, x6=2.0).to_timestamp()
    if y is None:
        _, y = with_target(model, X[:66])
    return X[:66], y, X[66:]


def fitted_and_data(name):
    """A fitted copy of the case, and rows that follow its training rows."""
    X, y, later = training_data(name)
    return clone(MODELS[name]).fit(X, y), later


def outputs(model, X):
    """Every numeric result, and what each method gives for the new rows."""
    forecast = cache(lambda: model.forecast(2, X))
    calls = {
        "transform": lambda: model.transform(X),
        "inverse_transform": lambda: model.inverse_transform(model.transform(X)),
        "predict": lambda: model.predict(X),
        "predict_proba": lambda: model.predict_proba(X),
        "predict_interval": lambda: model.predict_interval(X),
        "smooth": lambda: model.smooth(X),
        "impute": lambda: model.impute(X),
        "forecast": lambda: forecast().factors,
        "forecast.mean": lambda: forecast().mean,
        "forecast.std": lambda: forecast().std,
        "impulse_response": lambda: model.impulse_response(3),
        "variance_decomposition": lambda: model.variance_decomposition(3),
        "news": lambda: model.news(X[:4], X[:5], 2, 8 + _last(X)).impacts["impact"],
        "decompose": lambda: model.decompose(X).cycle,
        "posterior": lambda: model.posterior("drift").upper,
    }
    if isinstance(model, Nowcaster):
        calls["news"] = lambda: model.news(X[:4], X[:5]).impacts["impact"]
        calls["contributions"] = lambda: model.contributions(X)
    if isinstance(model, BridgeNowcaster | Nowcaster) or _has_quarterly_series(model):
        calls["nowcast"] = lambda: model.nowcast(X)
        calls["disaggregate"] = lambda: model.disaggregate(X)
    if getattr(model, "exogenous", None):  # a forecast needs their future values
        calls = {name: call for name, call in calls.items() if "forecast" not in name}
        del calls["news"]
    if not isinstance(model, FactorAugmentedRegressor | FactorAugmentedClassifier):
        calls["score"] = lambda: model.score(X)
    if not hasattr(getattr(X, "index", None), "asfreq") and hasattr(X, "index"):
        del calls["news"]
    found = {
        name: call()
        for name, call in calls.items()
        if hasattr(model, name.partition(".")[0])
    }
    results = [name for name in dir(model) if name[-1] == "_" != name[0]]
    found |= {name: getattr(model, name, None) for name in results}
    found.pop("refit_time_", None)
    arrays = {name: _as_array(value) for name, value in found.items()}
    return {name: x for name, x in arrays.items() if x.dtype.kind in "fib"}


def _has_quarterly_series(model):
    return getattr(model, "quarterly", None) or getattr(model, "frequencies", None)


def _last(X):
    return X.index[-1] if hasattr(X, "index") else len(X)


def _as_array(value):
    return np.asarray(None if hasattr(value, "fit") else value)
