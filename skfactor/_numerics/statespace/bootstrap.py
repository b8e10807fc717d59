"""Compare models that were fitted apart, and take a bias out of them (Kilian 1998)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.model import FactorModel, Precisions
from skfactor._numerics.var import LARGEST_ROOT, covariance_root, largest_root
from skfactor._numerics.var_errors import move_within, shock_root

_LEAST_KEPT = 0.1  # share of a shock's variance that a correction must leave


class Common(NamedTuple):
    """The parameters of the common components, in the basis of a reference model."""

    loadings: Floats
    transition: Floats
    shock_covariance: Floats


def mean_of(models: Sequence[FactorModel], reference: FactorModel) -> Common:
    """The models' average, each in the basis that is nearest the reference's."""
    turned = [model.rotated(_basis(model, reference))[:3] for model in models]
    return Common(*(np.mean(part, axis=0) for part in zip(*turned, strict=True)))


def moved(
    model: FactorModel, reference: FactorModel, step: Common, limit: float
) -> FactorModel:
    """The model after a step that keeps its zeros, its shocks' rank and the limit."""
    back = np.linalg.inv(_basis(model, reference))
    loadings, transition, covariance = reference._replace(**step._asdict()).rotated(
        back
    )[:3]
    root = shock_root(model.shock_covariance)
    inverse = np.linalg.pinv(root)
    covariance = covariance * (model.shock_covariance != 0)
    changes, axes = np.linalg.eigh(inverse @ covariance @ inverse.T)
    root = root @ axes * np.sqrt(np.maximum(1 + changes, _LEAST_KEPT))
    transition = transition * (model.transition != 0)
    return model._replace(
        loadings=model.loadings + loadings * (model.loadings != 0),
        transition=move_within(model.transition, transition, limit),
        shock_covariance=root @ root.T * (model.shock_covariance != 0),
    )


def root_limit(model: FactorModel) -> float:
    """The largest root to which a correction may lead."""
    if not model.in_levels:
        return LARGEST_ROOT
    return max(1.0, largest_root(model.transition))


def with_kurtosis(
    model: FactorModel, n_rows: int, excess: float, rng: np.random.Generator
) -> FactorModel:
    """Give the shocks that excess kurtosis, by a log-normal variance at each date."""
    spread = np.log1p(excess / 3)
    variances = rng.lognormal(-spread / 2, np.sqrt(spread), n_rows)
    noise = np.ones((n_rows, len(model.ar)))
    return model._replace(precisions=Precisions(noise, 1 / variances))


def _basis(model: FactorModel, reference: FactorModel) -> Floats:
    """Make both models' loadings orthonormal, then turn one set onto the other.

    Unlike a regression of one on the other, this is well behaved for a weak factor.
    """
    own, other = (_normalizer(m.loadings) for m in (model, reference))
    cross = np.linalg.solve(own, model.loadings.T) @ reference.loadings
    left, _, right = np.linalg.svd(np.linalg.solve(other, cross.T))
    return np.linalg.solve(other.T, left @ right @ own.T)


def _normalizer(loadings: Floats) -> Floats:
    gram = loadings.T @ loadings
    return covariance_root(gram + 1e-10 * gram.trace() * np.eye(len(gram)))
