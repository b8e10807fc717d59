"""Kaufmann and Strachan's (2024) Bayesian factor model with common drifting trends.

The method is `skfactor._numerics.gibbs.sampler.sample_posterior`.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import SeedSequence
from sklearn.utils import Bunch

from skfactor._fitted import sampler
from skfactor._fitted.posterior import Posterior
from skfactor._fitted.sampler import FittedSampler, PredictiveForecast
from skfactor._fitted.sampler_checks import (
    has_converged,
    warn_of_missing_factor,
    warn_of_nonconvergence,
    warn_of_prior_conflicts,
    warn_of_surplus_factors,
)
from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.gibbs.chains import Schedule, memory_needed
from skfactor._numerics.gibbs.model import Layout, Parameters, Priors
from skfactor._numerics.gibbs.sampler import PosteriorSample, sample_posterior
from skfactor._numerics.lags import difference
from skfactor._numerics.pca import marginal_r_squared
from skfactor._numerics.scaling import magnitudes
from skfactor._panel.checks import (
    MAX_BYTES,
    check_flag,
    check_integer,
    check_number,
    make_generator,
)
from skfactor._panel.panel import Panel
from skfactor._panel.progress import Progress
from skfactor._panel.summary import Summary
from skfactor._panel.types import Column, Facts, Label, Output, Seed, Table
from skfactor._panel.weights import Exclude, excluded_rows, mask_outlying_periods
from skfactor.decomposition._base import FactorEstimator, StationaryPanel

# The largest bandwidth of the factors' precision matrix, K (max(p, q) + 1). The time
# that a sweep takes grows with its square.
MAX_BAND = 200

# The chains amplify rounding differences in their input. Scaled levels are rounded to
# about a millionth, so that the same data in other units give the same draws.
_LEVEL_GRID = 2**20

# A loading is significant if this HPD interval excludes zero (the paper's step P.3).
_NONZERO_LEVEL = 0.95

_MEAN, _POSITIVE, _GAMMA_SHAPE = (-1e6, 1e6), (1e-12, 1e12), (0.05, 50)

# Each parameter's entries and their ranges, in the order of the fields of `Priors`.
_PRIORS: dict[str, dict[str, tuple[float, float]]] = {
    "loading_prior": {"shape": _GAMMA_SHAPE, "shrinkage": _POSITIVE},
    "factor_drift_prior": {"mean": _MEAN, "shape": _POSITIVE, "scale": _POSITIVE},
    "factor_ar_prior": {"mean": (-2, 2), "variance": _POSITIVE},
    "random_effect_prior": {"shape": _POSITIVE, "scale": _POSITIVE},
    "idiosyncratic_drift_prior": {
        "mean": _MEAN,
        "shape": _GAMMA_SHAPE,
        "shrinkage": _POSITIVE,
    },
    "idiosyncratic_ar_prior": {"mean": (-2, 2), "variance": _POSITIVE},
    "noise_prior": {"shape": _POSITIVE, "scale": _POSITIVE},
}


class DriftingTrendsMCMC(FactorEstimator):
    r"""Bayesian factor model with common drifting trends (Kaufmann and Strachan, 2024).

    The input is in levels or log levels. Its first differences :math:`y_{it}` are
    scaled but not demeaned, and follow

    .. math::
        y_{it} &= \lambda_i (f_t + u_i^*) + \varepsilon_{it},
            \qquad u_i^* \sim N(0, U_0), \\
        \phi_k(L) f_{kt} &= \mu_k + \nu_{kt}, \qquad \nu_{kt} \sim N(0, 1), \\
        \psi_i(L) \varepsilon_{it} &= \mu_i + \epsilon_{it},
            \qquad \epsilon_{it} \sim N(0, \sigma_i),

    with factors :math:`f_t` (``factors_``), loadings :math:`\lambda_i` (``loadings_``),
    random effects :math:`u_i^*` (``random_effects_``) and variances :math:`\sigma_i`
    (``noise_variance_``). The factors have the means :math:`\mu_k^* = \mu_k /
    \phi_k(1)` (``factor_drift_``). Each series' long-run growth (``drift_``) is
    therefore the sum of a common part :math:`\lambda_i (\mu^* + u_i^*)` and an
    idiosyncratic part :math:`\mu_i / \psi_i(1)`.

    These are the paper's equations 1 to 3, with the random effects of its equation 10.
    The AR polynomials :math:`\phi_k(L)` and :math:`\psi_i(L)` have orders :math:`p` and
    :math:`q`, and :math:`U_0` is diagonal. The default priors are those of its section
    5.1, except for ``loading_prior`` and ``idiosyncratic_ar_prior``, for which it gives
    no values. Restricting the autoregressions to be stationary is our choice.

    The model is estimated by Gibbs sampling. A shrinkage prior on the loadings
    determines the factors' rotation, and the draws are then relabelled to fix their
    order and signs. By default, two corrections of ours keep the intervals at their
    stated level; ``calibrate=False`` gives the paper's posterior.

    Parameters
    ----------
    n_components : int, default=1
        Number of factors, :math:`K` in the paper. ``n_identified_`` says how many of
        them the data support. If all are identified, a warning is given when Bai and
        Ng's IC2 or Onatski's (2010) estimator finds a further factor in the
        idiosyncratic components. That check needs ten series.
    factor_order : int, default=1
        Number of lags in each factor's autoregression, :math:`p`.
    idiosyncratic_order : int, default=0
        Number of lags in each idiosyncratic autoregression, :math:`q`.
    random_effects : bool, default=True
        Whether to include :math:`u_i^*`, the series' deviations from the factors'
        drifts.
    loading_prior : (shape, shrinkage), default=(0.5, 8.0)
        Normal-gamma prior with variance ``2 / shrinkage``. A smaller shape puts more
        mass near zero; it must lie between 0.05 and 50. With ``calibrate=True``,
        each factor's shrinkage is estimated, and this is its prior mean.
    factor_drift_prior : (mean, shape, scale), default=(0.0, 3.0, 0.18)
        Normal prior on each factor's intercept, with an inverse gamma variance. A mean
        other than zero determines the factors' signs: each factor then has its more
        probable sign, instead of the one that principal components would have.
    factor_ar_prior : (mean, variance), default=(0.0, 0.16)
        Normal prior on each coefficient, truncated to the stationary region. The mean
        is that of the first lag; later lags have mean zero.
    random_effect_prior : (shape, scale), default=(3.0, 0.5)
        Inverse gamma prior on the variance of each factor's random effects.
    idiosyncratic_drift_prior : (mean, shape, shrinkage), default=(0.0, 0.75, 8.0)
        Normal-gamma prior on each idiosyncratic intercept, :math:`\mu_i`.
    idiosyncratic_ar_prior : (mean, variance), default=(0.0, 0.16)
        As ``factor_ar_prior``, for the idiosyncratic AR coefficients.
    noise_prior : (shape, scale), default=(2.0, 1.0)
        Inverse gamma prior on each idiosyncratic variance, :math:`\sigma_i`.
    n_draws : int, default=2000
        Draws kept from each chain. All chains' draws may take at most 2 GB.
    n_burn : int, default=500
        Sweeps discarded at the start of each chain.
    thin : int, default=1
        Sweeps per kept draw.
    n_chains : int, default=4
        Number of chains, each from its own random rotation of the PCA loadings.
    standardize : bool, default=True
        Whether to scale each series' growth rates to unit variance before estimation,
        as the default priors assume.
    n_jobs : int, optional
        Number of parallel workers, as in joblib. The result does not depend on it.
    random_state : int, Generator, RandomState or None, default=None
        Seed or generator for the chains and the simulated forecasts.
    verbose : int, default=0
        If 1, show the progress.
    exclude : period, (first, last) tuple, or list of them, optional
        Periods to leave out of parameter estimation. Factors are still estimated for
        them: ``factors_`` holds smoothed values at the posterior means, whereas
        `posterior` and `draws` treat the levels of those periods as missing.
    calibrate : bool, default=True
        Whether to correct the posterior in two ways. First, the data determine each
        factor's scale: the shrinkage of its loadings is estimated under an exponential
        prior, and its draws are rescaled so that their shocks have variance one on
        average. Second, the draws of that scale and of the idiosyncratic variances are
        widened according to the kurtosis of the shocks. If False, the draws are from
        the paper's model with exactly the given priors. The intervals of loadings and
        trend shares are then too near zero in short or wide panels, and too narrow
        under heavy tails.

    Attributes
    ----------
    factors_ : DataFrame of shape (n_periods, n_components)
        Posterior mean growth rates of the factors, drift included; NaN in the first
        period. Their shocks have variance one.
    factor_trends_ : DataFrame of shape (n_periods, n_components)
        Beveridge-Nelson trends of the cumulated factors, zero in the first period.
    loadings_ : DataFrame of shape (n_series, n_components)
        Posterior mean loadings of the scaled growth rates.
    nonzero_loadings_ : DataFrame of shape (n_series, n_components)
        Whether a loading's 95% highest posterior density interval excludes zero.
    components_ : ndarray of shape (n_components, n_series)
        The loadings, transposed.
    r_squared_ : DataFrame of shape (n_series, n_components)
        Share of each series' growth variance that each factor adds.
    n_identified_ : int
        Number of factors that recur in at least 80% of the draws. They come first. A
        factor recurs by the paper's rule P.1 or, as our extension, if its loadings do;
        see the notes.
    drift_ : DataFrame of shape (n_series, 3)
        Each series' ``common``, ``idiosyncratic`` and ``total`` growth per period, in
        the data's units.
    factor_drift_ : Series of shape (n_components,)
        Each factor's mean growth.
    random_effects_ : DataFrame of shape (n_series, n_components)
        Each series' deviation from the factors' drifts.
    noise_variance_ : ndarray of shape (n_series,)
        Variance of the idiosyncratic shocks to the scaled growth rates.
    mean_, scale_ : ndarray of shape (n_series,)
        Sample mean and standard deviation of the growth rates.
    diagnostics_ : DataFrame
        Split ``r_hat`` and effective sample size ``ess``, by quantity and element.
    converged_ : bool
        Whether every R-hat is at most 1.05 and every effective size at least 100.
    loglike_ : ndarray of shape (n_chains, n_draws)
        Log likelihood of the scaled growth rates given each draw, factors included,
        before the draws are rescaled and widened.
    n_iter_ : int
        Sweeps made by each chain.
    date_weights_ : Series of shape (n_periods,)
        0 for an excluded date, and otherwise 1.
    n_warmup_ : int
        1: the first period has no growth rate, and `transform` gives 0 there.

    See Also
    --------
    NonstationaryEM : Maximum likelihood estimation of a factor model in levels.
    TrendCycleDecomposer : Splits the factors into common trends and common cycles.

    Notes
    -----
    `posterior` gives medians and intervals, and `draws` the draws themselves.
    `trend` splits a series' trend among the factors.
    `transform` and `score` run the Kalman filter at the posterior mean parameters.
    `score` is a density of growth rates. It is comparable across settings, except that
    an ``idiosyncratic_order`` above 1 scores fewer observations after a missing value.
    `inverse_transform` returns growth rates, not levels. `transform` and `score` use
    only the growth rates between consecutive observations.

    Step P.1 groups the draws of a factor whose growth rates and loadings correlate
    above 0.8. We form the groups from at most 1,200 such vectors and then assign all
    draws, so that memory is linear in their number. If few series load on a factor, its
    growth rates differ between draws however long the sample is. Such a factor is
    identified if two of its loadings lie three standard deviations from zero, and if in
    80% of the draws the cosine with the posterior mean is above 0.8 for its loadings
    and above 0.5 for its growth rates.

    The default priors dominate the results of a series with fewer than 15 growth rates,
    or whose mean growth exceeds 20 standard deviations. The fit warns of such a series,
    of a factor that is not identified, and of chains that have not converged.

    References
    ----------
    Kaufmann, S. and Strachan, R. W. (2024). "Dynamic factor models with common
    (drifting) stochastic trends". Working Paper 24.02, Study Center Gerzensee.

    Examples
    --------
    >>> from skfactor import DriftingTrendsMCMC
    >>> from skfactor.datasets import make_drifting_trends
    >>> levels = make_drifting_trends(60, 20, n_components=2, random_state=0).data
    >>> model = DriftingTrendsMCMC(2, n_draws=1000, random_state=0).fit(levels)
    >>> model.n_identified_
    2
    >>> list(model.drift_)
    ['common', 'idiosyncratic', 'total']
    >>> model.posterior("loadings", level=0.9).lower.shape
    (20, 2)
    """

    _in_levels = True
    _cold_start_cost = "the first row has no growth rate and its factors are 0"
    _fitted: FittedSampler
    drift_: pd.DataFrame
    loglike_: Floats

    def __init__(
        self,
        n_components: int = 1,
        *,
        factor_order: int = 1,
        idiosyncratic_order: int = 0,
        random_effects: bool = True,
        loading_prior: tuple[float, float] = (0.5, 8.0),
        factor_drift_prior: tuple[float, float, float] = (0.0, 3.0, 0.18),
        factor_ar_prior: tuple[float, float] = (0.0, 0.16),
        random_effect_prior: tuple[float, float] = (3.0, 0.5),
        idiosyncratic_drift_prior: tuple[float, float, float] = (0.0, 0.75, 8.0),
        idiosyncratic_ar_prior: tuple[float, float] = (0.0, 0.16),
        noise_prior: tuple[float, float] = (2.0, 1.0),
        n_draws: int = 2000,
        n_burn: int = 500,
        thin: int = 1,
        n_chains: int = 4,
        standardize: bool = True,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
        exclude: Exclude = None,
        calibrate: bool = True,
    ) -> None:
        self.n_components = n_components
        self.factor_order = factor_order
        self.idiosyncratic_order = idiosyncratic_order
        self.random_effects = random_effects
        self.loading_prior = loading_prior
        self.factor_drift_prior = factor_drift_prior
        self.factor_ar_prior = factor_ar_prior
        self.random_effect_prior = random_effect_prior
        self.idiosyncratic_drift_prior = idiosyncratic_drift_prior
        self.idiosyncratic_ar_prior = idiosyncratic_ar_prior
        self.noise_prior = noise_prior
        self.n_draws = n_draws
        self.n_burn = n_burn
        self.thin = thin
        self.n_chains = n_chains
        self.standardize = standardize
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.exclude = exclude
        self.calibrate = calibrate

    def posterior(self, name: str, level: float = 0.95) -> Bunch:
        """Posterior mean, median, standard deviation and interval of a quantity.

        Parameters
        ----------
        name : str
            By period and factor: "factors", "factor_trends". By series and factor:
            "loadings", "random_effects", and "trend_shares", the factor's share in the
            variance of the shocks to the series' trend. By series, in the data's units:
            "drift", "common_drift", "idiosyncratic_drift". By factor: "factor_drift",
            "random_effect_variance". Also "factor_ar", "idiosyncratic_ar" and
            "noise_variance".
        level : float, default=0.95
            Coverage probability of the highest posterior density interval. The
            interval of "trend_shares", which are bounded, is equal-tailed instead.

        Returns
        -------
        Bunch
            ``mean``, ``median``, ``std``, ``lower`` and ``upper``, each a DataFrame or
            a Series.
        """
        return self._model.posterior.describe(name, level)

    def draws(self, name: str) -> pd.DataFrame:
        """The kept draws of a quantity, in the order they were made.

        Parameters
        ----------
        name : str
            As in `posterior`.

        Returns
        -------
        DataFrame of shape (n_chains * n_draws, n_elements)
            Indexed by chain and draw, so ``[column].unstack("chain")`` is a trace.
        """
        return self._model.posterior.frame(name)

    def to_arviz(self) -> Any:
        """The draws of every quantity that `posterior` names, for ArviZ.

        Returns
        -------
        arviz.InferenceData, or xarray.DataTree from ArviZ 1.0
            With the groups ``posterior`` and ``sample_stats``.
        """
        return self._model.posterior.to_arviz(self.loglike_)

    def smooth(self, X: Table) -> Output:
        """The factors given all rows of ``X``, at the posterior mean parameters.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            Levels. If dated, the training rows that precede them are used too.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_components)
        """
        panel = self._with_history(X)
        factors = sampler.smooth_factors(self._model, panel)
        return panel.wrap(factors, self._output_columns())

    def decompose(self, X: Table | None = None) -> Bunch:
        """The Beveridge-Nelson decomposition of each series, in the data's units.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            Levels to decompose at the posterior mean parameters, using all their
            rows. By default the training data, averaged over the posterior.

        Returns
        -------
        Bunch
            DataFrames that add up to the data. ``factor_trend`` is zero in the first
            period, ``idiosyncratic_trend`` carries the starting level, and ``cycle``
            has mean zero. The last two are NaN where the data are.
        """
        panel = self._updated if X is None else self._with_history(X)
        return sampler.decompose(self._model, panel)

    def trend(self, series: Label, level: float = 0.95) -> Bunch:
        """One series' Beveridge-Nelson trend, factor by factor, with intervals.

        Parameters
        ----------
        series : str or int
            A training series, by name or position.
        level : float, default=0.95
            Coverage probability of the highest posterior density interval.

        Returns
        -------
        Bunch
            ``mean``, ``median``, ``std``, ``lower`` and ``upper``: DataFrames by
            period, in the data's units. They have a column for each factor's part,
            their sum ``common``, the ``idiosyncratic`` trend and the ``total``. The
            last two carry the starting level, and are NaN where the series is.
        """
        return sampler.trend(self._model, series, level)

    def forecast(self, steps: int = 1, X: Table | None = None) -> PredictiveForecast:
        """Posterior predictive forecasts of the levels after the last row.

        They reflect the uncertainty of the parameters, drifts included, as well as that
        of future shocks. Repeated calls give the same result.

        Parameters
        ----------
        steps : int, default=1
            Number of periods.
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The levels to forecast from; by default the training panel. They update
            the factors under each draw, but not the draws of the parameters.

        Returns
        -------
        PredictiveForecast
            With ``mean``, ``std``, ``factors``, ``factor_std``, ``interval(level)``
            and the simulated ``paths``.
        """
        panel = self._updated if X is None else self._with_history(X)
        return sampler.forecast(self._model, panel, steps)

    def summary(self) -> Summary:
        """A report on the fit and its convergence, for ``print`` or a notebook cell.

        Returns
        -------
        Summary
            With ``facts`` (a dict) and ``tables`` (a dict of DataFrames).
        """
        summary = super().summary()
        factors = summary.tables["Factors"]
        factors.insert(2, "drift", self.factor_drift_)
        factors.insert(3, "nonzero loadings", self.nonzero_loadings_.sum())
        factors.insert(4, "share of draws", self._shares)
        by_quantity = self.diagnostics_.groupby("quantity", sort=False)
        summary.tables["Convergence"] = pd.DataFrame(
            {
                "largest R-hat": by_quantity["r_hat"].max(),
                "smallest ESS": by_quantity["ess"].min().round().astype("Int64"),
                "median ESS": by_quantity["ess"].median().round().astype("Int64"),
            }
        ).rename_axis(None)
        return summary

    def _summary_facts(self) -> Facts:
        n_chains, n_draws = self.loglike_.shape
        return {
            "Factors identified": f"{self.n_identified_} of {len(self.components_)}",
            "Draws": f"{n_chains} x {n_draws}, from {self.n_iter_} sweeps per chain",
            "Converged": "yes" if self.converged_ else "no: draw more",
        }

    def _fit(self, panel: Panel, y: Column | None) -> None:
        self._check_parameters(panel)
        priors = read_priors(self.get_params())
        differences, magnitude, _ = self._stationary(panel)
        standardized = self._store_scaling(panel, differences, magnitude)
        self.n_warmup_ = 1
        layout = Layout(
            int(self._nonconstant.sum()),
            panel.n_periods - 1,
            *map(int, (self.n_components, self.factor_order, self.idiosyncratic_order)),
        )
        schedule = Schedule(
            *map(int, (self.n_chains, self.n_burn, self.n_draws, self.thin))
        )
        check_sampler_size(layout, schedule)

        sampled = self._mask_excluded(panel)
        warn_of_prior_conflicts(sampled, self._scaling)
        levels = sampler.scaled_levels(self._scaling, sampled)
        if self.standardize:
            levels = np.round(levels * _LEVEL_GRID) / _LEVEL_GRID
        entropy = make_generator(self.random_state).integers(2**63, size=2)
        seeds = SeedSequence(entropy).spawn(2 + schedule.n_chains)
        forecast_seeds, chain_seeds = seeds[:2], seeds[2:]

        with Progress("Sweeps per chain", schedule.n_sweeps, self.verbose) as progress:
            sample = sample_posterior(
                levels,
                layout,
                priors,
                schedule,
                chain_seeds,
                random_effects=self.random_effects,
                calibrate=self.calibrate,
                n_jobs=self.n_jobs,
                report=progress.update,
            )

        scaling = self._scaling._replace(mean=np.where(self._empty, np.nan, self.mean_))
        posterior = Posterior(sample.draws, schedule.n_chains, layout, panel, scaling)
        self.n_iter_ = schedule.n_sweeps
        self._store_results(sample, posterior, standardized)
        self._store_sampler(posterior, sample.mean, forecast_seeds)
        self._store_excluded_factors(panel)

        warn_of_surplus_factors(sample.n_identified, layout.n_factors)
        warn_of_nonconvergence(self.diagnostics_)
        if sample.n_identified == layout.n_factors:
            warn_of_missing_factor(posterior, sample.mean, standardized)

    def _check_parameters(self, panel: Panel) -> None:
        self._check_n_components(panel)
        for name in ("factor_order", "n_draws", "thin", "n_chains"):
            check_integer(name, getattr(self, name))
        check_integer("idiosyncratic_order", self.idiosyncratic_order, 0)
        check_integer("n_burn", self.n_burn, 0)
        check_flag("random_effects", self.random_effects)
        check_flag("calibrate", self.calibrate)

    def _stationary(self, panel: Panel) -> StationaryPanel:
        levels = self._mask_excluded(panel).values
        return StationaryPanel(difference(levels), magnitudes(levels))

    def _mask_excluded(self, panel: Panel) -> Panel:
        """Set the levels of the excluded periods to NaN."""
        return mask_outlying_periods(panel, robust=False, exclude=self.exclude)[0]

    def _store_results(
        self, sample: PosteriorSample, posterior: Posterior, standardized: Floats
    ) -> None:
        """Label the posterior means and the convergence diagnostics."""
        point = sample.mean
        loadings = posterior.describe("loadings", _NONZERO_LEVEL)
        deviations = np.vstack([np.full(self.n_components, np.nan), point.factors.T])
        centred = deviations - point.factors.mean(axis=1)
        self._store_factors(
            posterior.panel,
            deviations + point.factor_drift,
            loadings.mean.to_numpy(),
            marginal_r_squared(standardized, centred),
        )
        self.nonzero_loadings_ = (loadings.lower > 0) | (loadings.upper < 0)
        self.factor_trends_ = posterior.mean("factor_trends")
        self.factor_drift_ = posterior.mean("factor_drift")
        self.random_effects_ = posterior.mean("random_effects")
        self.noise_variance_ = posterior.mean("noise_variance").to_numpy()
        common, idiosyncratic = map(
            posterior.mean, ("common_drift", "idiosyncratic_drift")
        )
        self.drift_ = pd.DataFrame(
            {
                "common": common,
                "idiosyncratic": idiosyncratic,
                "total": common + idiosyncratic,
            }
        )
        self.loglike_ = sample.loglike
        self._shares = sample.shares
        self.n_identified_ = sample.n_identified
        self.diagnostics_ = posterior.diagnostics(sample.n_identified)
        self.converged_ = bool(has_converged(self.diagnostics_).all())

    def _store_excluded_factors(self, panel: Panel) -> None:
        """Put smoothed factors in ``factors_`` where the sampler saw no growth rate."""
        unseen = excluded_rows(panel, self.exclude)
        unseen[1:] |= unseen[:-1]
        unseen[0] = False
        if unseen.any():
            smoothed = sampler.smooth_factors(self._fitted, panel)[panel.rows]
            self.factors_.iloc[unseen[panel.rows]] = smoothed[unseen[panel.rows]]

    def _store_sampler(
        self, posterior: Posterior, point: Parameters, seeds: list[SeedSequence]
    ) -> None:
        common, total = self.drift_[["common", "total"]].to_numpy().T
        loadings = self.components_.T
        self._fitted = FittedSampler(posterior, point, loadings, common, total, seeds)

    def _migrate_format_1(self) -> None:
        super()._migrate_format_1()
        self._store_sampler(*map(self.__dict__.pop, ("_posterior", "_point", "_seeds")))

    @property
    def _model(self) -> FittedSampler:
        self._check_fitted()
        return self._fitted

    def _min_observations(self, panel: Panel) -> int:
        """Return 0, since the priors keep a short series from taking over a factor."""
        return 0

    def _transform(self, panel: Panel) -> Floats:
        return sampler.filter_factors(self._model, panel)

    def _log_density(self, panel: Panel) -> tuple[Floats, Bools]:
        return sampler.log_density(self._model, panel)

    def _common_component(self, factors: Panel) -> Floats:
        return sampler.implied_growth(self._model, factors)


def read_priors(settings: dict[str, Any]) -> Priors:
    """Validate the priors among the estimator's parameters, and collect them."""
    values = []
    for name, entries in _PRIORS.items():
        given = settings[name]
        if not isinstance(given, tuple | list | np.ndarray) or len(given) != len(
            entries
        ):
            raise ValueError(f"{name} must be ({', '.join(entries)}); got {given!r}.")
        for value, (entry, bounds) in zip(given, entries.items(), strict=True):
            check_number(f"The {entry} in {name}", value, *bounds, inclusive=True)
            values.append(float(value))
    return Priors(*values)


def check_sampler_size(layout: Layout, schedule: Schedule) -> None:
    """Refuse a model that the panel is too short for, or that needs too much memory."""
    order = max(layout.factor_order, layout.idiosyncratic_order)
    if layout.n_periods < order + 2:
        raise ValueError(
            f"X has {layout.n_periods + 1} periods, but growth rates with {order} lags "
            f"need at least {order + 3}. Lower factor_order and idiosyncratic_order, "
            "or pass more rows."
        )
    if layout.n_factors * (order + 1) > MAX_BAND:
        raise ValueError(
            f"{layout.n_factors} factors with {order} lags make a state of "
            f"{layout.n_factors * (order + 1)} elements; the limit is {MAX_BAND}. "
            "Lower n_components, factor_order or idiosyncratic_order."
        )
    needed = memory_needed(layout, schedule)
    if needed > MAX_BYTES:
        raise ValueError(
            f"Keeping n_draws={schedule.n_draws} draws of {layout.size} numbers from "
            f"each of n_chains={schedule.n_chains} chains takes {needed / 1e9:.1f} GB; "
            f"the limit is {MAX_BYTES / 1e9:g} GB. Lower n_draws or n_chains, and "
            "raise thin to keep the number of sweeps."
        )
