"""Which pixels are inverted, and which results deserve doubt."""

import numpy as np

from .._variables import DIAGNOSTICS, STATISTICS, VARIABLES, Flag
from ._prior import Prior

FEWEST_BANDS = 4
# Noise and the hot spot take real reflectance a little beyond 0 and 1, but never this far.
_POSSIBLE_REFLECTANCE = (-0.25, 1.45)
_RED_NM = ((640, 690), (600, 700))
_NEAR_INFRARED_NM = ((780, 900), (740, 1300))

_POOR_CHI2 = 2.0
_POOR_RELATIVE_RMSE = 0.3
_TOP_OF_RANGE = 0.01


def screen(
    spectra: np.ndarray, wavelengths: np.ndarray, min_ndvi: float
) -> tuple[np.ndarray, np.ndarray]:
    """The spectra with impossible values set to NaN, and the flags that they alone decide."""
    possible = (spectra > _POSSIBLE_REFLECTANCE[0]) & (spectra < _POSSIBLE_REFLECTANCE[1])
    present = possible.sum(axis=1)
    mostly_absurd = 2 * present < spectra.shape[1] - np.isnan(spectra).sum(axis=1)
    spectra = np.where(possible, spectra, np.float32(np.nan))
    # A border is filled with one value, declared or not; no surface is that flat.
    flat = np.fmax.reduce(spectra, axis=1) == np.fmin.reduce(spectra, axis=1)
    flags = np.where(present < spectra.shape[1], Flag.BANDS_MISSING, 0).astype(np.uint8)
    if min_ndvi > -1:
        red = _window_mean(spectra, wavelengths, _RED_NM)
        infrared = _window_mean(spectra, wavelengths, _NEAR_INFRARED_NM)
        bare = (infrared - red < min_ndvi * (infrared + red)) | (infrared <= 0)
        flags[bare] = Flag.NOT_VEGETATION
    flags[(present < FEWEST_BANDS) | mostly_absurd | flat] = Flag.NO_DATA
    return spectra, flags


def _window_mean(
    spectra: np.ndarray, wavelengths: np.ndarray, windows: tuple[tuple[int, int], ...]
) -> np.ndarray:
    """The mean in the first window that has bands; NaN where there is none."""
    choices = [(wavelengths >= low) & (wavelengths <= high) for low, high in windows]
    values = spectra[:, next((bands for bands in choices if bands.any()), choices[0])]
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=1) / np.isfinite(values).sum(axis=1)


def doubts(
    spectra: np.ndarray,
    statistics: np.ndarray,
    diagnostics: np.ndarray,
    prior: Prior,
    min_ess: float,
) -> np.ndarray:
    """The flags of inverted pixels."""
    ess, chi2, rmse = (diagnostics[:, list(DIAGNOSTICS).index(n)] for n in ("ess", "chi2", "rmse"))
    good_fit = (chi2 <= _POOR_CHI2) & (rmse <= _POOR_RELATIVE_RMSE * np.nanmean(spectra, axis=1))
    flags = np.where(good_fit, 0, Flag.POOR_FIT) | np.where(ess >= min_ess, 0, Flag.LOW_ESS)
    for name in {"lai", "cab"} & set(prior.free):
        low, high = prior.ranges[name]
        upper = statistics[:, STATISTICS.index("q95"), list(VARIABLES).index(name)]
        flags |= np.where(high - upper < _TOP_OF_RANGE * (high - low), Flag.AT_UPPER_BOUND, 0)
    return flags.astype(np.uint8)
