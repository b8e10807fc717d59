"""Find the model and the data to plot, inside Pipelines, selectors and searches."""

import copy
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skfactor._panel.checks import quote
from skfactor._panel.types import EstimatorLike, Label, Labels, Table
from skfactor._panel.wrappers import resolve


def find_model(
    estimator: EstimatorLike, attribute: str, example: str, *tables: Table | None
) -> tuple[Any, ...]:
    """Return the last fitted step that has ``attribute``, followed by the tables.

    Each table is transformed by the steps before that one. ``example`` names a suitable
    estimator, for the error message.
    """
    if (part := resolve(estimator, attribute)) is not None:
        check_is_fitted(part.model)
        return part.model, *(X if X is None else part.feed(X) for X in tables)
    check_is_fitted(estimator)
    raise ValueError(
        f"This display needs an estimator with {attribute}, such as {example}; "
        f"{type(estimator).__name__} does not have it, and contains no estimator that "
        "does."
    )


def input_of(model: EstimatorLike, X: Table | None = None) -> pd.DataFrame:
    """Return the stored history, or ``X`` preceded by its history, in time order.

    Skipped periods are included as rows of NaN.
    """
    panel = model._panel_or_history(X)
    index = panel.labels(np.arange(panel.n_periods))
    return pd.DataFrame(panel.values, index, panel.columns, copy=True)


def as_fitted(model: EstimatorLike) -> EstimatorLike:
    """Return a copy of the model without the rows that ``update`` has added."""
    model = copy.copy(model)
    vars(model).pop("_updated", None)
    return model


def pick(labels: pd.Index, wanted: Labels, parameter: str) -> pd.Index:
    """Return the labels that ``wanted`` lists by name or position; all if None."""
    if wanted is None:
        return labels
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    elif isinstance(wanted, tuple) and wanted in list(labels):
        wanted = [tuple(wanted)]  # one name of a MultiIndex
    positions = []
    for item in wanted:
        if item in labels:
            positions.append(labels.get_loc(item))
        elif isinstance(item, Integral) and -len(labels) <= int(item) < len(labels):
            positions.append(int(item))
        else:
            raise ValueError(
                f"{parameter} names {item!r}, which is not among {quote(labels)}."
            )
    if not positions:
        raise ValueError(f"{parameter} is empty. Choose among {quote(labels)}.")
    return labels[positions].unique()


def pick_one(labels: pd.Index, wanted: Labels, parameter: str) -> Label:
    """Return the single label that ``wanted`` gives by name or position."""
    if isinstance(wanted, Iterable) and not isinstance(wanted, str | tuple):
        raise ValueError(f"{parameter} must be one name or position; got {wanted!r}.")
    return pick(labels, [wanted], parameter)[0]
