"""Fitted estimators survive pickle and joblib, and those of earlier releases open.

``python -m tests.test_saved_models`` saves the estimators that the current format has
no file for, with their output. Run it at the lowest versions of the dependencies, whose
files all later ones can read. A saved file is never rewritten.
"""

import copy
import dataclasses
import gzip
import io
import pickle
import pickletools
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skfactor
from skfactor import DozTwoStep, DriftingTrendsMCMC, Forecast
from skfactor._panel import base, saving
from tests.catalog import FACTOR_MODELS, data_for, name_of, with_target
from tests.saved_cases import MODELS, fitted_and_data, outputs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FOLDER = Path(__file__).parent / "saved_models"


def wider_forecasts(model, X, found, saved):
    """Format 1 took the estimates for the truth, which is still on offer."""
    if isinstance(model, DriftingTrendsMCMC):
        return found, saved
    assert (found > saved)[saved > 0].all()
    return model.forecast(2, X, known_parameters=True).std.to_numpy(), saved


def wider_intervals(model, X, found, saved):
    """Those saved left out errors of the factors' model. The means stand."""
    assert not (found[:, 2] < saved[:, 2] - 1e-8).any()
    return found[:, 0], saved[:, 0]


def errors_of_the_interval(model, found, saved):
    """Those saved took the parameters as known, as `smooth` does."""
    while "factor_std_" not in vars(model):
        model = model.estimator_ if hasattr(model, "estimator_") else model[-1]
    lower, upper = model.factor_interval(level=0.9)
    assert_allclose(found, (upper - lower) / 2 / 1.6448536, 1e-6, 1e-8)
    return vars(model)["factor_std_"].to_numpy(), saved


CORRECTED = {"forecast.std": wider_forecasts, "nowcast": wider_intervals}


def through_joblib(model):
    file = io.BytesIO()
    joblib.dump(model, file)
    return joblib.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_estimator_gives_identical_output(name):
    model, X = fitted_and_data(name)
    copies = pickle.loads(pickle.dumps(model)), through_joblib(model)
    original = outputs(model, X)
    for loaded in copies:
        found = outputs(loaded, X)
        for key, expected in original.items():
            assert_array_equal(found[key], expected, err_msg=key)


@pytest.mark.parametrize("name", MODELS)
def test_a_newer_format_is_refused(name, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(base, "STATE_FORMAT", base.STATE_FORMAT + 1)
        saved = pickle.dumps(MODELS[name])
    with pytest.raises(ValueError, match=r"saved in format .* Upgrade skfactor"):
        pickle.loads(saved)


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.gz")), ids=lambda path: "/".join(path.parts[-2:])
)
def test_estimators_saved_by_a_release_open_with_their_output(path):
    model, X, saved = pickle.loads(gzip.decompress(path.read_bytes()))
    found = outputs(model, X)
    for key, expected in saved.items():
        widened = (path.name, key) == ("bridge_on_cycles.pickle.gz", "nowcast")
        if key in CORRECTED and (path.parent.name == "format_1" or widened):
            found[key], expected = CORRECTED[key](model, X, found[key], expected)
        if (path.name, key) == (
            "FactorAugmentedRegressor.pickle.gz",
            "predict_interval",
        ):
            found[key], expected = wider_intervals(model, X, found[key], expected)
        if (path.name, key) == ("raw_units.pickle.gz", "impute"):
            # It was drawn towards a straight line; tests/pipeline/test_impute.py checks
            # the correction, and the loaded model must agree with a new one.
            expected = fitted_and_data("raw_units")[0].impute(X).to_numpy()
        if key == "factor_std_" and not np.allclose(
            found[key], expected, 1e-7, 1e-8, True
        ):
            found[key], expected = errors_of_the_interval(model, found[key], expected)
        assert_allclose(found[key] * 1.0, expected * 1.0, 1e-7, 1e-8, err_msg=key)
    assert clone(model).get_params().keys() == model.get_params().keys()


@pytest.mark.parametrize("name", MODELS)
def test_a_pickle_names_no_module_or_private_class_of_ours(name):
    saved = pickle.dumps(fitted_and_data(name)[0])
    texts = [text for _, text, _ in pickletools.genops(saved) if isinstance(text, str)]
    ours = {text for text in texts if text.startswith("skfactor")}
    assert ours
    assert ours <= {f"skfactor:{public}" for public in skfactor.__all__}


def test_a_record_may_move_and_gain_a_field(monkeypatch):
    model, X = fitted_and_data("DozTwoStep")
    saved, record = pickle.dumps(model), type(model._fitted)
    later = dataclasses.make_dataclass(
        "Later", [("added", int, 7)], bases=(record,), frozen=True
    )
    monkeypatch.setitem(saving._RECORDS, "state_space", later)
    loaded = pickle.loads(saved)
    assert loaded._fitted.added == 7
    assert loaded._fitted.history is loaded._history
    assert_array_equal(loaded.transform(X), model.transform(X))


def test_an_argument_added_since_gets_its_default():
    model = DozTwoStep(3)
    del model.noise
    assert pickle.loads(pickle.dumps(model)).get_params() == DozTwoStep(3).get_params()


def test_a_newer_format_is_refused_before_its_records_are_read():
    state = {"_skfactor_format": 99, "_fitted": {"_skfactor_record": "yet unknown"}}
    with pytest.raises(ValueError, match="Upgrade skfactor"):
        DozTwoStep().__setstate__(state)


class Subclass(DozTwoStep):
    pass


def test_copies_and_a_users_subclass_keep_their_class():
    X = data_for(DozTwoStep())
    for model in (DozTwoStep().fit(X), Subclass().fit(X)):
        loaded = pickle.loads(pickle.dumps(model))
        for twin in (copy.copy(model), copy.deepcopy(model), loaded):
            assert type(twin) is type(model)
            assert_array_equal(twin.transform(X), model.transform(X))


def test_results_saved_in_format_1_find_their_class():
    assert pickle.loads(b"cskfactor.decomposition._forecasts\nForecast\n.") is Forecast


def test_every_estimator_has_a_saved_file_in_the_current_format():
    assert [name for name in MODELS if not current_file(name).exists()] == []


@pytest.mark.parametrize("estimator", FACTOR_MODELS, ids=name_of)
def test_a_pickle_is_a_small_multiple_of_the_panel(estimator):
    X = data_for(estimator, n_periods=400, n_series=60)
    fitted = clone(estimator).fit(*with_target(estimator, X))
    assert len(pickle.dumps(fitted)) < 5 * X.to_numpy().nbytes


def current_file(name):
    return FOLDER / f"format_{base.STATE_FORMAT}" / f"{name}.pickle.gz"


if __name__ == "__main__":
    for name in MODELS:
        if not current_file(name).exists():
            model, X = fitted_and_data(name)
            saved = pickle.dumps((model, X, outputs(model, X)), protocol=4)
            current_file(name).parent.mkdir(parents=True, exist_ok=True)
            current_file(name).write_bytes(gzip.compress(saved, mtime=0))
