"""Each parameter's error, from the sampling error and the bias of its estimate."""

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.pca import leverage
from skfactor._numerics.regression import projection_covariances
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.sampling import OwnErrors, Sampling, has_free_ar
from skfactor._numerics.var import symmetric_inverse


def root_mean_squared_errors(
    model: FactorModel, sampling: Sampling, from_components: bool
) -> tuple[FactorModel, bool]:
    """The errors, in the places of their parameters.

    Also whether the bias of a fit ``from_components`` is half a standard error or more.
    """
    var, own, corrected = sampling.var, sampling.own, sampling.corrected(model)
    coefficients = np.sqrt(np.square(own.roots).sum(axis=2))
    if model.in_levels:
        coefficients[:, : model.n_factors] = _in_own_basis(model, sampling)
    slopes = np.square(var.directions[..., :-1]).sum(axis=0)
    sizes = np.diag(var.shock_covariance)
    shocks = np.outer(sizes, sizes) + var.shock_covariance**2
    shocks *= (1 + var.excess_kurtosis / 2) / var.n_rows

    slope_bias: Floats = model.transition - corrected.transition
    shock_bias: Floats = model.shock_covariance - corrected.shock_covariance
    noise_bias, biased = model.noise_variance - corrected.noise_variance, False
    if from_components:
        in_slopes, in_shocks, in_noise = _bias_of_components(model)
        slope_bias, shock_bias = slope_bias + in_slopes, in_shocks
        noise_bias += in_noise
        biased = bool((np.diag(in_shocks) ** 2 > np.diag(shocks) / 4).any())

    noise = (model.noise_variance - noise_bias.clip(max=0)) * _relative_errors(own)
    errors = FactorModel(
        coefficients[:, : model.n_factors],
        np.sqrt(slopes + slope_bias**2),
        np.sqrt(shocks + shock_bias**2) * (model.shock_covariance != 0),
        np.hypot(noise, noise_bias) * (own.n_rows > 0),
        np.hypot(coefficients[:, -1], corrected.ar - model.ar) * has_free_ar(model),
    )
    return errors, biased


def basis_variances(model: FactorModel, sampling: Sampling, factors: Floats) -> Floats:
    """(T, r) variances that the error of their basis adds to factors in levels.

    The loadings set that basis. Those of a random walk are known far less well than the
    others, and their error is multiplied by factors that stray far from 0. Series with
    holes also leave the factors off their centre.
    """
    roots, weights = (
        sampling.own.roots[:, : model.n_factors],
        np.linalg.pinv(model.loadings),
    )
    covariances = np.tensordot(weights**2, roots @ roots.swapaxes(1, 2), 1)
    turned = np.einsum("ta,kab,tb->tk", factors, covariances, factors, optimize=True)
    return turned + sampling.factors.mean(axis=0) ** 2


def _in_own_basis(model: FactorModel, sampling: Sampling) -> Floats:
    """The loadings' errors, less their regression on the loadings; as above."""
    loadings, weights = model.loadings, np.linalg.pinv(model.loadings)
    variances = np.square(sampling.own.roots[:, : model.n_factors]).sum(axis=2)
    shared = np.einsum("aj,bj,jk->kab", weights, weights, variances, optimize=True)
    passed = np.einsum("ia,kab,ib->ik", loadings, shared, loadings, optimize=True)
    total = (1 - 2 * leverage(loadings))[:, None] * variances + passed
    return np.sqrt(total.clip(0)) * sampling.free[:, : model.n_factors]


def _relative_errors(own: OwnErrors) -> Floats:
    """Of the noise variances.

    A sample whose variance is too low also has too thin tails, so no series' kurtosis
    is taken to be below the panel's mean.
    """
    kurtosis = own.kurtosis.clip(np.average(own.kurtosis, weights=own.n_rows)).clip(3)
    lasting = (1 + own.serial**2) / (1 - own.serial**2)
    return np.sqrt((kurtosis - 1) * lasting / own.n_rows.clip(1)) / own.seen


def _bias_of_components(model: FactorModel) -> tuple[Floats, Floats, Floats]:
    """In the VAR's coefficients, its shocks' covariance and the noise variances.

    Components are the factors plus an error of covariance W, which they take from the
    residuals. In a regression on its lags it is an error in the variables.
    """
    loadings, noise, slopes = model.loadings, model.noise_variance, model.transition
    every = np.ones((1, len(noise)), dtype=bool)
    error = projection_covariances(loadings, noise, every)[0]
    of_lags = np.kron(np.eye(model.order), error)
    inverse = symmetric_inverse(model.initial_factor_covariance())
    return (
        -slopes @ of_lags @ inverse,
        error + slopes @ of_lags @ slopes.T,
        (loadings @ error * loadings).sum(axis=1) - 2 * leverage(loadings) * noise,
    )
