"""Transformers that detrend, deseasonalise, difference, clean and lag panels."""

from skfactor.preprocessing._auto_transformer import AutoTransformer
from skfactor.preprocessing._deseasonalizer import Deseasonalizer
from skfactor.preprocessing._detrender import Detrender
from skfactor.preprocessing._differencer import Differencer
from skfactor.preprocessing._factor_imputer import FactorImputer
from skfactor.preprocessing._fractional_differencer import FractionalDifferencer
from skfactor.preprocessing._fred_transformer import FredTransformer
from skfactor.preprocessing._hamilton_filter import HamiltonFilter
from skfactor.preprocessing._lag_features import LagFeatures
from skfactor.preprocessing._outlier_masker import OutlierMasker

__all__ = [
    "AutoTransformer",
    "Deseasonalizer",
    "Detrender",
    "Differencer",
    "FactorImputer",
    "FractionalDifferencer",
    "FredTransformer",
    "HamiltonFilter",
    "LagFeatures",
    "OutlierMasker",
]
