"""The factor estimators, and the types of their results.

The factor estimators follow these conventions:

- Unless an estimator identifies them otherwise, factors are ordered by the variance
  that they explain. Each one's sign makes the cubes of its loadings sum to a positive
  number, so that the series with the largest loadings rise with it.
- A series that is empty, constant or too short in training gets zero loadings and a
  warning. With r factors, a stationary series needs 2(r + 1) values and at least 6. A
  series in levels needs that many first differences and at least 12, and a
  low-frequency series needs 3 values. `HamiltonPCA`, with horizon h and p lags, also
  needs 2(p + 1) + 3h residuals and at least 30. `DriftingTrendsMCMC` has no minimum.
- ``score`` is the mean Gaussian log density per row, in the data's units. Most
  estimators condition each row on all earlier ones. `FactorPCA`, `ScaledPCA` and
  `ThreePassFilter` score each row alone, `HamiltonPCA` conditions on the rows
  ``horizon`` periods earlier, and `OutputGap` scores output only.
- Scores are comparable across an estimator's settings, with three exceptions:
  ``horizon`` in `HamiltonPCA`; ``random_walks``, in a fold in which a series has its
  first value; and an ``idiosyncratic_order`` above 1 in `DriftingTrendsMCMC`, if values
  are missing.
"""

from skfactor._fitted.forecasts import Forecast
from skfactor._fitted.intervals import Interval
from skfactor._fitted.news import News
from skfactor._fitted.sampler import PredictiveForecast
from skfactor._panel.summary import Summary
from skfactor.decomposition._doz_two_step import DozTwoStep
from skfactor.decomposition._drifting_trends import DriftingTrendsMCMC
from skfactor.decomposition._dynamic_factor_em import DynamicFactorEM
from skfactor.decomposition._factor_pca import FactorPCA
from skfactor.decomposition._factor_rotation import FactorRotation
from skfactor.decomposition._favar import FAVAR
from skfactor.decomposition._fractional_gpc import FractionalGPC
from skfactor.decomposition._hamilton_pca import HamiltonPCA
from skfactor.decomposition._markov_switching import MarkovSwitchingFactor
from skfactor.decomposition._nonstationary_em import NonstationaryEM
from skfactor.decomposition._output_gap import OutputGap
from skfactor.decomposition._scaled_pca import ScaledPCA
from skfactor.decomposition._three_pass_filter import ThreePassFilter
from skfactor.decomposition._trend_cycle import TrendCycleDecomposer

__all__ = [
    "FAVAR",
    "DozTwoStep",
    "DriftingTrendsMCMC",
    "DynamicFactorEM",
    "FactorPCA",
    "FactorRotation",
    "Forecast",
    "FractionalGPC",
    "HamiltonPCA",
    "Interval",
    "MarkovSwitchingFactor",
    "News",
    "NonstationaryEM",
    "OutputGap",
    "PredictiveForecast",
    "ScaledPCA",
    "Summary",
    "ThreePassFilter",
    "TrendCycleDecomposer",
]
