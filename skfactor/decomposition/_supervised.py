"""The estimation sample of the supervised factor estimators."""

import numpy as np

from skfactor._numerics.static import EstimationSample
from skfactor._numerics.supervised import SupervisedTarget, standardize_target
from skfactor._panel.panel import Panel
from skfactor._panel.targets import target_on_grid
from skfactor._panel.types import Column
from skfactor._panel.weights import excluded_rows, touches
from skfactor.decomposition._base import FactorEstimator


def supervised_sample(
    model: FactorEstimator, panel: Panel, y: Column | None, n_slopes: int = 1
) -> tuple[EstimationSample, SupervisedTarget]:
    """Standardise the panel and the target, for regressions with ``n_slopes`` slopes.

    A target from `make_target` is excluded if any period within its horizon is.
    """
    horizon = getattr(y, "attrs", {}).get("horizon", 0)
    excluded = touches(excluded_rows(panel, model.exclude), 0, horizon)
    target = np.where(excluded, np.nan, target_on_grid(y, panel))
    weighting = model._estimation_weights(panel, panel.values)
    sample = model._estimation_sample(panel, panel.values, weighting)
    used = ~np.isnan(target) & (weighting.dates > 0)
    if (n_rows := (~np.isnan(sample.values[used])).sum(axis=0).max()) < n_slopes + 2:
        raise ValueError(
            f"{type(model).__name__} needs {n_slopes + 2} rows with a known target, "
            f"but no series has more than {n_rows} samples with one. Check that y "
            "covers the dates of X, pass more rows, or exclude fewer."
        )
    return sample, standardize_target(target, weighting.dates, model.robust)
