"""The warnings that skfactor raises, beside scikit-learn's ``ConvergenceWarning``.

Each cause has its own subclass of `DataWarning`, so that one can be silenced while the
others are still shown:

>>> import warnings
>>> from skfactor.exceptions import OutlierWarning
>>> with warnings.catch_warnings():
...     warnings.simplefilter("ignore", OutlierWarning)
...     warnings.warn("This one is not shown.", OutlierWarning)
"""

__all__ = [
    "CalendarWarning",
    "DataWarning",
    "DistributionShiftWarning",
    "HistoryWarning",
    "InferenceWarning",
    "MissingDataWarning",
    "OutlierWarning",
    "ParsingWarning",
    "SeasonalityWarning",
    "SpecificationWarning",
]


class HistoryWarning(UserWarning):
    """New rows do not join up with the stored history, or remove values from it."""


class DataWarning(UserWarning):
    """The base class of the warnings about the data."""


class OutlierWarning(DataWarning):
    """A few outlying values or periods have a large influence on the result."""


class SeasonalityWarning(DataWarning):
    """Series are seasonal, or their seasonal pattern could not be estimated."""


class MissingDataWarning(DataWarning):
    """Series or periods are empty, constant, or have too few observations."""


class CalendarWarning(DataWarning):
    """The dates of the rows, or their frequency, are irregular or ambiguous."""


class DistributionShiftWarning(DataWarning):
    """New rows differ so much from the training rows that their units are in doubt."""


class SpecificationWarning(DataWarning):
    """The data contradict an assumption of the model, such as stationarity."""


class InferenceWarning(DataWarning):
    """An interval, a standard error or a test is unreliable for these data."""


class ParsingWarning(DataWarning):
    """A file was read under an assumption, or a part of it was left out."""
