"""The error model of one pixel, reduced to a Misfit.

Errors have three parts: one independent between bands, one shared by all, and one whose correlation
falls exponentially with wavelength. The last is a Markov process, so a Kalman filter whitens it in
one pass over the bands.
"""

import math
from typing import NamedTuple

import numpy as np

from prosail_emulation.lanes import WIDTH, Record, compiled, double, entry_point, load, store
from retrieval.inversion.algebra import LOG_SQRT_2PI, aligned_zeros, cholesky, padded, upper_gram
from retrieval.inversion.search import Misfit, empty_misfit

NOISE = np.dtype(
    [
        (name, "f8")
        for name in (
            *("absolute", "relative", "model_absolute", "model_relative"),
            *("correlation_nm", "shared", "soil", "outlier_sd"),
        )
    ]
)
# What is known of each band of the pixel in hand.
BAND = np.dtype(
    [
        ("observed", "f8"),
        ("trust", "f8"),  # 1 as a rule, 0 if missing; divides the independent error
        ("smooth", "f8"),  # a first fit, by which the errors scale
        ("soil", "f8"),  # the soil's part in it
        ("carried", "f8"),  # the correlation with the band before
        ("independent", "f8"),
        ("correlated", "f8"),
        ("shared", "f8"),
        ("gain", "f8"),
        ("inverse_sd", "f8"),  # of the innovation
        ("surprise", "f8"),  # standard deviations from what the other bands predict
        ("unexplained", "f8"),  # the variance of that prediction
    ]
)
_LEAST_REFLECTANCE = 1e-3


class Likelihood(NamedTuple):
    noise: np.ndarray
    bands: np.ndarray
    # One row a band: its shared error, its row of the map from outputs, and its residual.
    design: np.ndarray
    whitened: np.ndarray
    gram: np.ndarray
    columns: np.ndarray  # scratch for the search for outliers
    misfit: Misfit


def build_likelihood(
    noise: np.ndarray, wavelengths: np.ndarray, to_bands: np.ndarray
) -> Likelihood:
    """The wavelengths must ascend."""
    outputs = to_bands.shape[1]
    columns = padded(outputs + 2)
    bands = np.zeros(len(wavelengths), BAND)
    bands["carried"][1:] = np.exp(-np.diff(wavelengths) / noise["correlation_nm"])
    design, whitened = (aligned_zeros((len(wavelengths), columns), float) for _ in range(2))
    design[:, 1 : outputs + 1] = to_bands
    gram = aligned_zeros((columns, columns), float)
    scratch = aligned_zeros((len(wavelengths), WIDTH), float)
    return Likelihood(noise, bands, design, whitened, gram, scratch, empty_misfit(outputs))


@compiled
def _prepare_filter(noise: Record, bands: np.ndarray) -> float:
    """Set each band's errors and Kalman gain; return the log of the density's constant."""
    own_share, common_share = 1 - noise.shared, math.sqrt(noise.shared)
    variance, log_constant, product = 1.0, 0.0, 1.0
    for band in bands:
        reflectance = max(band.smooth, _LEAST_REFLECTANCE)
        model_error = noise.model_absolute + noise.model_relative * reflectance
        band.correlated = math.sqrt(own_share * model_error**2 + (noise.soil * band.soil) ** 2)
        band.shared = common_share * model_error
        variance = 1 + band.carried**2 * (variance - 1)
        band.gain = band.inverse_sd = 0
        if band.trust > 0:
            band.independent = (noise.absolute + noise.relative * reflectance) / band.trust
            precision = 1 / (band.correlated**2 * variance + band.independent**2)
            band.gain = variance * band.correlated * precision
            band.inverse_sd = math.sqrt(precision)
            variance *= band.independent**2 * precision
            log_constant -= LOG_SQRT_2PI
            product *= band.inverse_sd
            if not 1e-200 < product < 1e200:
                log_constant, product = log_constant + math.log(product), 1.0
    return log_constant + math.log(product)


@compiled
def whiten(bands: np.ndarray, columns: np.ndarray, whitened: np.ndarray) -> None:
    """Remove the independent and the correlated errors' covariance from each column."""
    for start in range(0, columns.shape[1], WIDTH):
        state = double(0)
        for row, band in enumerate(bands):
            values = load(columns, (row, start))
            innovation = values - band.correlated * band.carried * state
            store(whitened, (row, start), innovation * band.inverse_sd)
            state = band.carried * (1 - band.gain * band.correlated) * state + band.gain * values


@compiled
def reduce_likelihood(likelihood: Likelihood, first_outputs: np.ndarray) -> tuple[float, float]:
    """Fill the misfit; return what it lacks of chi-squared, and the log of the density's constant.

    ``first_outputs`` must be those of the bands' smooth fit.
    """
    bands, design, gram = likelihood.bands, likelihood.design, likelihood.gram
    factor, target = likelihood.misfit
    outputs = factor.shape[1]
    log_constant = _prepare_filter(likelihood.noise[0], bands)
    for row, band in enumerate(bands):
        design[row, 0] = band.shared
        design[row, outputs + 1] = band.observed - band.smooth
    whiten(bands, design, likelihood.whitened)
    upper_gram(likelihood.whitened, outputs + 2, gram)
    # The shared error is one more unknown, of unit variance; the first pivot integrates it out.
    gram[0, 0] += 1
    cholesky(gram, outputs + 2)
    for row in range(outputs):
        value = gram[row + 1, outputs + 1]
        for column in range(row, outputs):
            factor[row, column] = gram[row + 1, column + 1]
            value += factor[row, column] * first_outputs[column]
        target[row] = value
    return gram[outputs + 1, outputs + 1] ** 2, log_constant - math.log(gram[0, 0])


@entry_point
def _whiten_columns(bands: np.ndarray, columns: np.ndarray) -> None:
    whiten(bands, columns, columns)


class PixelErrors:
    """The error model that the compiled code settled on for one pixel, for use from Python."""

    def __init__(self, bands: np.ndarray) -> None:
        self.bands, self.present = bands.copy(), bands["trust"] > 0
        self._shared = self._filtered(bands["shared"][:, None])[:, 0]
        self._stretch = math.sqrt(1 + self._shared @ self._shared)
        terms = np.log(bands["inverse_sd"][self.present]) - LOG_SQRT_2PI
        self.log_constant = float(terms.sum()) - math.log(self._stretch)

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        """Columns over the bands, scaled so that their errors are independent and of size 1."""
        filtered = self._filtered(columns)
        along = self._shared @ filtered / (self._stretch * (1 + self._stretch))
        return filtered - np.outer(self._shared, along)

    def log_likelihood(self, spectra: np.ndarray) -> np.ndarray:
        scores = self.whitened((spectra - self.bands["observed"]).T)
        return self.log_constant - 0.5 * (scores**2).sum(axis=0)

    def _filtered(self, columns: np.ndarray) -> np.ndarray:
        filtered = np.zeros((len(columns), padded(columns.shape[1])))
        filtered[:, : columns.shape[1]] = columns
        _whiten_columns(self.bands, filtered)
        return filtered[:, : columns.shape[1]]
