"""The identification of a fitted model's common shocks, from the user's arguments.

Each scheme gives the directions of the shocks that it names, in the sense of
`skfactor._numerics.statespace.structural`. The other shocks are the principal
components of the remaining impact on the series.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skfactor._fitted.state_space import FittedModel
from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.statespace import structural
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.prediction import (
    complete_shocks,
    recursive_directions,
    responses,
)
from skfactor._numerics.statespace.smoothing import smooth_panel
from skfactor._numerics.var import covariance_root
from skfactor._panel.checks import warn
from skfactor._panel.targets import one_series, target_on_grid
from skfactor._panel.types import Column, Label, Labels
from skfactor.exceptions import InferenceWarning

# The sign of each restricted series' response on impact, or at horizons 0, 1, ...
Signs: TypeAlias = Mapping[Label, ArrayLike] | None
# Converts responses of shape (horizons, shocks, series) to other units.
Convert: TypeAlias = Callable[[Floats], Floats]
# Gives the `Convert` for responses up to a last horizon.
Converter: TypeAlias = Callable[[int], Convert] | None
# Maps parameters and a root of their innovations' covariance to (q, k) directions. With
# a generator it draws them, for the bootstrap; it then gives None if there are none.
_Directions: TypeAlias = Callable[
    [FactorModel, Floats, np.random.Generator | None], Floats | None
]

# An instrument is weak below this F statistic: Staiger and Stock's (1997) rule.
_MIN_F_STATISTIC = 10
# With q shocks, the direction's error shrinks the responses by (1 + (q - 1) / F)^-0.5.
# Their rule tolerates a bias of 10%, for which F must also exceed this times q - 1.
_MIN_F_PER_OTHER_SHOCK = 1 / (0.9**-2 - 1)
# The periods that an instrument needs beyond one for each shock. It is our choice.
_MIN_SPARE_PERIODS = 10
# The number of directions tried against sign restrictions. It is our choice, and finds
# a set that holds one direction in 5,000 with a probability above 99.9%.
_N_CANDIDATES = 20_000
# A conversion to raw units is linear, to this relative error, for shocks of this size.
_SMALL_SHOCK = 1e-4


class Scheme(NamedTuple):
    """The arguments that say how to identify the shocks. At most one may be given."""

    order: Labels = None
    instrument: Column | None = None
    signs: Signs = None

    @property
    def draws_directions(self) -> bool:
        """Whether a shock's direction is uncertain even if the parameters are known."""
        return self.instrument is not None or self.signs is not None


class Shocks(NamedTuple):
    """Identified shocks."""

    names: list[Label]  # of the shocks that the scheme identifies, which come first
    impact: Floats  # (r, q) the impact of all shocks on the factors
    # The impact under bootstrap parameters, or None if they violate the restrictions.
    draw: Callable[[FactorModel, np.random.Generator], Floats | None]


def identify(model: FittedModel, scheme: Scheme, converter: Converter = None) -> Shocks:
    """Validate a scheme and apply it. Signs refer to the units of ``converter``."""
    given = [name for name, value in scheme._asdict().items() if value is not None]
    if len(given) > 1:
        raise ValueError(
            f"{' and '.join(given)} each identify the shocks. Pass only one of them."
        )
    names: list[Label] = list(given)
    if scheme.instrument is not None:
        directions = _by_instrument(model, scheme.instrument)
    elif scheme.signs is not None:
        directions = _by_signs(model, scheme.signs, converter)
    elif scheme.order is None and model.observed_factors:
        names = _names(model, np.array(model.observed_factors))
        directions = _by_slow_series(model)
    else:
        positions = model.history.positions(scheme.order, "order")
        names, directions = _names(model, positions), _by_order(model, positions)

    def draw(parameters: FactorModel, rng: np.random.Generator | None) -> Floats | None:
        root = covariance_root(parameters.shock_covariance, model.n_shocks)
        found = directions(parameters, root, rng)
        return None if found is None else complete_shocks(parameters, root, found)

    impact = draw(model.parameters, None)
    if impact is None:
        raise ValueError(
            f"None of {_N_CANDIDATES:,} random shocks meets the restrictions in signs. "
            "Restrict fewer series or horizons, or fit a model with more shocks."
        )
    return Shocks(names, impact, draw)


def linearized(converter: Converter, paths: Floats) -> Floats:
    """Convert responses by the linear approximation, so that they can be combined."""
    if converter is None:
        return paths
    return converter(len(paths) - 1)(_SMALL_SHOCK * paths) / _SMALL_SHOCK


def _names(model: FittedModel, positions: Ints) -> list[Label]:
    """Name shocks after series. pandas would read a tuple as several levels."""
    series = model.history.columns[positions]
    if isinstance(series, pd.MultiIndex):
        return [" / ".join(map(str, name)) for name in series]
    return list(series)


def _by_order(model: FittedModel, positions: Ints) -> _Directions:
    if len(positions) > model.n_shocks:
        raise ValueError(
            f"order lists {len(positions)} series, but the model has only "
            f"{model.n_shocks} shocks."
        )
    return lambda parameters, root, _: recursive_directions(parameters, root, positions)


def _by_slow_series(model: FittedModel) -> _Directions:
    if not model.slow_moving:
        raise ValueError(
            "The shocks to the observed series are identified by slow-moving series, "
            "and the model has none. List them in slow and refit, or pass order, "
            "instrument or signs."
        )
    observed, slow = np.array(model.observed_factors), np.array(model.slow_moving)
    return lambda parameters, root, _: structural.slow_moving_directions(
        parameters, root, observed, slow
    )


def _by_instrument(model: FittedModel, instrument: Column) -> _Directions:
    """Identify the shock with which the instrument is positively correlated.

    The regression's error is asymptotically independent of that of the parameters, so
    the bootstrap draws it from its normal distribution.
    """
    history, estimate = model.history, model.parameters
    instrument = one_series(instrument, "instrument")
    try:
        z = target_on_grid(instrument, history)
    except ValueError as error:
        raise ValueError(
            f"instrument must meet the same requirements as a target y. {error}"
        ) from error
    on_history = model.on(history)
    values = on_history.standardize(history)
    whiten = np.linalg.pinv(covariance_root(estimate.shock_covariance, model.n_shocks))
    factors = smooth_panel(values, on_history.parameters).factors
    innovations = structural.var_residuals(factors, estimate) @ whiten.T
    weights = model.period_weights
    rows = ~np.isnan(z + innovations[:, 0]) & ~np.isnan(values).all(axis=1)
    rows &= weights > 0
    needed = model.n_shocks + _MIN_SPARE_PERIODS
    if rows.sum() < needed or not np.ptp(z[rows]):
        raise ValueError(
            f"instrument must vary, and have values in at least {needed} training "
            f"periods. It has {len(np.unique(z[rows]))} distinct values in "
            f"{rows.sum()} of those from {history.name_row(0)} to "
            f"{history.name_row(history.n_periods - 1)}."
        )
    fit = structural.regress_instrument(z[rows], innovations[rows], weights[rows])
    limit = max(_MIN_F_STATISTIC, _MIN_F_PER_OTHER_SHOCK * (model.n_shocks - 1))
    if fit.f_statistic < limit:
        warn(
            "The instrument is weak: its regression on the shock has an F "
            f"statistic of {fit.f_statistic:.1f}, below {limit:.3g}. The "
            "responses may be biased, and their confidence intervals too narrow.",
            InferenceWarning,
        )
    # As weights on the series' common components, the coefficients apply in any basis.
    to_series = whiten @ np.linalg.pinv(estimate.loadings)

    def directions(
        parameters: FactorModel, root: Floats, rng: np.random.Generator | None
    ) -> Floats:
        slopes = fit.coefficients
        if rng is not None:
            slopes = slopes + fit.error_root @ rng.standard_normal(len(slopes))
        return _unit(slopes @ to_series @ parameters.loadings @ root)

    return directions


def _by_signs(model: FittedModel, signs: Signs, converter: Converter) -> _Directions:
    """Identify one shock by the signs of its responses.

    The estimate is the mean admissible direction, which is itself admissible because
    the restrictions are linear. The bootstrap draws one admissible direction.
    """
    table = _read_signs(model, signs)
    horizons, series = np.nonzero(~np.isnan(table))
    last = len(table) - 1
    convert = converter and converter(last)
    # The seed is fixed, so that all methods and all calls find the same shock.
    candidates = np.random.default_rng(0).normal(size=(_N_CANDIDATES, model.n_shocks))
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)

    def directions(
        parameters: FactorModel, root: Floats, rng: np.random.Generator | None
    ) -> Floats | None:
        paths = _SMALL_SHOCK * responses(parameters, root, last) * model.units.scale
        paths = convert(paths) if convert else paths
        restrictions = paths[horizons, :, series] * table[horizons, series, None]
        found = structural.admissible_directions(restrictions, candidates)
        if not len(found):
            return None
        return _unit(found.mean(axis=0) if rng is None else rng.choice(found))

    return directions


def _read_signs(model: FittedModel, signs: Signs) -> Floats:
    """Return the (horizons, N) restrictions: 1, -1, or NaN where there is none."""
    history = model.history
    usage = (
        "signs must map series to 1 or -1, or to lists of those by horizon in which "
        "NaN leaves a horizon free, such as {'rate': [1, 1, 1], 'prices': -1}; got "
        f"{signs!r}."
    )
    try:
        pairs = [
            (name, np.atleast_1d(np.asarray(value, dtype=float)))
            for name, value in signs.items()  # type: ignore[union-attr]
        ]
    except (AttributeError, TypeError, ValueError):
        raise ValueError(usage) from None
    if not pairs or any(value.ndim > 1 for _, value in pairs):
        raise ValueError(usage)
    table = np.full((max(len(value) for _, value in pairs), history.n_series), np.nan)
    for name, value in pairs:
        table[: len(value), history.positions([name], "signs")[0]] = value
    restricted = ~np.isnan(table)
    if not restricted.any() or (np.abs(table[restricted]) != 1).any():
        raise ValueError(usage)
    if (inert := restricted.any(axis=0) & ~model.parameters.loadings.any(axis=1)).any():
        raise ValueError(
            f"signs restricts {history.name_series(inert)}, which has zero loadings "
            "and so responds to no shock. Restrict other series."
        )
    return table


def _unit(vector: Floats) -> Floats:
    """Return the vector as a column of length 1."""
    return vector[:, None] / np.linalg.norm(vector)
