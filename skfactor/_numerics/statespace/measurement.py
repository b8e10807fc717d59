"""What each value says of the factors, once it is quasi-differenced; see `layout`."""

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.layout import Layout, Values, irregular_terms
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.system import Design, Observations


class Measurement:
    """A model's `Design` on a layout, ready to scale any values."""

    def __init__(self, model: FactorModel, layout: Layout) -> None:
        self._model, self._layout, self._rows = model, layout, model.loadings
        if layout.depth == 2:
            self._rows = np.hstack([self._rows, -model.ar[:, None] * self._rows])
        cells, noise = layout.irregular, model.noise_variance
        decay, ratio = irregular_terms(layout, model)
        self._irregular_std = std = np.sqrt(ratio * noise[cells.series])
        products = np.einsum("ni,nj->nij", self._rows / noise[:, None], self._rows)
        information = layout.patterns.by_run(products.reshape(len(noise), -1))
        self.design = Design(
            layout.pattern_of,
            information.reshape(-1, *products.shape[1:]),
            model.factor_states(layout.depth),
            cells.start,
            np.ascontiguousarray(model.loadings[cells.series] / std[:, None]),
            decay,
            cells.place,
            layout.slow_seen,
            np.ascontiguousarray(model.latent_rows()),
            layout.cumulators.first,
            layout.cumulators.last_weight,
        )

    def observe(
        self, values: Values, *, by_date: bool = True
    ) -> tuple[Observations, Floats]:
        """The scaled values, and terms of minus twice their log density if F were 0.

        Terms ``by_date`` take two more passes over the panel.
        """
        model, layout = self._model, self._layout
        regular, weighted = values.current, values.weighted
        if values.previous is not None:
            regular = values.previous * -model.ar
            regular += values.current
            weighted = layout.weigh(regular)
        precision, logs = (
            1 / model.noise_variance,
            np.log(2 * np.pi * model.noise_variance),
        )
        scores = weighted @ (self._rows * precision[:, None])
        deviance = -layout.log_weights[layout.pattern_of]
        if by_date or values.previous is not None:
            deviance += (layout.present @ logs)[layout.pattern_of]
            deviance += (weighted * regular) @ precision
        else:
            deviance[0] += values.counts @ logs + values.squares @ precision
        if model.slow:
            deviance += np.log(2 * np.pi) * layout.slow_seen.sum(axis=1)

        std, decay = self._irregular_std, self.design.irregular_decay
        irregular = (values.irregular - decay * values.irregular_previous) / std
        if len(irregular):
            terms = irregular**2 + np.log(2 * np.pi * std**2)
            deviance += np.bincount(layout.irregular.date, terms, len(deviance))
        return Observations(scores, irregular, values.slow), deviance
