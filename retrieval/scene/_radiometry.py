"""Settle how values become reflectance, and refuse values that are none."""

from typing import NamedTuple

import numpy as np

from retrieval.config import BandSettings
from retrieval.errors import InputError
from retrieval.readers.facts import BandFacts, check_length

_CUSTOMARY_SCALES = (1.0, 0.01, 0.001, 0.0001)
# A scene's brightness is the reflectance of its bright pixels in their bright bands.
_CONCEIVABLE_BRIGHTNESS = (0.02, 1.2)
_USUAL_BRIGHTNESS = (0.08, 1.0)
_DECLARED_BRIGHTNESS = (0.003, 1.45)
# Sentinel-2 has added 1000 to its values since 2022, and Landsat adds about 7300.
_SUSPECT_DARKEST_VALUE = 950
_MOST_MULTISPECTRAL_BANDS = 13


class Scale(NamedTuple):
    gain: np.ndarray
    offset: np.ndarray
    source: str


def empty_bands(sample: np.ndarray) -> dict[int, str]:
    """Bands with no data in a sample of spectra, or with one filler such as EMIT's -0.01."""
    if not len(sample):
        return {}
    highest, lowest = np.fmax.reduce(sample), np.fmin.reduce(sample)
    filled = (highest == lowest) & (highest <= 0) & (len(np.unique(sample[:64], axis=0)) > 4)
    return dict.fromkeys(np.flatnonzero(np.isnan(highest) | filled).tolist(), "no data")


def _level(spectrum: np.ndarray, wavelengths: np.ndarray, low: float, high: float) -> float:
    values = spectrum[(wavelengths >= low) & (wavelengths <= high) & np.isfinite(spectrum)]
    return float(values.min()) if values.size else np.nan


def _typical_spectrum(sample: np.ndarray) -> np.ndarray:
    """The median of the brighter half, which leaves out water and shadow."""
    brightness = np.nansum(sample, axis=1)
    brighter = np.ma.masked_invalid(sample[brightness >= np.median(brightness)][:2000])
    return np.ma.median(brighter, axis=0).filled(np.nan)


def refuse_radiance(sample: np.ndarray, wavelengths: np.ndarray, origin: str, scaled: bool) -> None:
    """Radiance carries the air's absorption bands, and fades into the infrared with the sun."""
    if not len(sample):
        return
    spectrum = _typical_spectrum(sample)
    infrared = _level(spectrum, wavelengths, 855, 885)

    def ratio(low: float, high: float, reference: float = infrared) -> float:
        return _level(spectrum, wavelengths, low, high) / reference if reference > 0 else np.nan

    oxygen = ratio(757, 767, _level(spectrum, wavelengths, 772, 786))
    vapour = ratio(925, 960)
    fading = ratio(1230, 1255)
    imprinted = vapour < 0.65 and (fading < 0.68 or (np.isnan(fading) and oxygen < 0.85))
    # Broad bands miss the absorption. Snow fades likewise, so a known scale settles the doubt.
    sunlike = ratio(1560, 1680) < 0.36 and ratio(2150, 2250) < 0.11 and ratio(470, 500) > 0.3
    if imprinted or (sunlike and not scaled and np.nanmax(spectrum) > _CONCEIVABLE_BRIGHTNESS[1]):
        doubt = "" if imprinted else " (if it is snow or water, give --scale)"
        raise InputError(
            f"{origin} holds radiance, not reflectance: its spectra follow the sun and the "
            f"atmosphere{doubt}. Correct it for the atmosphere, or get the level 2 product."
        )


def settle_scale(
    facts: BandFacts,
    settings: BandSettings,
    used: np.ndarray,
    sample: np.ndarray,
    origin: str,
    assumptions: list[str],
) -> Scale:
    """The gain and offset of the bands used; ``sample`` holds raw spectra in those bands."""
    gain, offset = facts.scaling.value if facts.scaling else (np.nan, 0.0)
    source = facts.scaling.source if facts.scaling else ""
    if settings.scale is not None:
        gain, source = settings.scale, "--scale"
    if settings.offset is not None:
        offset, source = settings.offset, f"{source} and --offset" if source else ""
    for values in (gain, offset):
        if np.ndim(values):
            check_length(np.asarray(values), len(facts.names), f"The scale from {source}")
    gain, offset = (
        np.broadcast_to(each, len(facts.names))[used].astype(float) for each in (gain, offset)
    )
    if source and not ((gain > 0).all() and np.isfinite([gain, offset]).all()):
        raise InputError(f"The scale is unclear, given {source}: state it with --scale.")
    if not source:
        gain[:], source = _infer_scale(sample, settings, origin), "inferred from the values"
        if gain[0] != 1:
            assumptions.append(
                f"no scale is declared; the values fit only reflectance = value × {gain[0]:g}"
            )
    check_brightness(sample * gain + offset, origin, f"{np.median(gain):g}, {source}")
    return Scale(gain, offset, source)


def check_brightness(reflectance: np.ndarray, origin: str, scale: str) -> None:
    brightness = _brightness(reflectance[np.nansum(abs(reflectance), axis=1) > 0])
    if brightness < _DECLARED_BRIGHTNESS[0] or brightness > _DECLARED_BRIGHTNESS[1]:
        raise InputError(
            f"With its scale ({scale}), bright pixels of {origin} would have a reflectance of "
            f"{brightness:.2g}: give the right --scale and --offset."
        )


def _brightness(sample: np.ndarray) -> float:
    ordered = np.sort(sample, axis=1)
    present = np.isfinite(sample).sum(axis=1)
    bright_band = ordered[np.arange(len(sample)), np.ceil(0.9 * (present - 1)).astype(int)][
        present > 0
    ]
    return float(np.quantile(bright_band, 0.9, method="lower")) if bright_band.size else np.nan


def _infer_scale(sample: np.ndarray, settings: BandSettings, origin: str) -> float:
    if not len(sample):
        return 1.0
    brightness, values = _brightness(sample), sample[np.isfinite(sample)]
    whole = bool((values % 1 == 0).all())
    if brightness <= _CONCEIVABLE_BRIGHTNESS[1] and not whole:
        return 1.0
    low, high = _CONCEIVABLE_BRIGHTNESS
    readings = [
        scale
        for scale in _CUSTOMARY_SCALES[1:]
        # Per mille is stored in whole numbers, so fractions that could be percent are percent.
        if low <= brightness * scale <= high and (whole or scale != 0.001 or brightness > 120)
    ]
    usual = (
        len(readings) == 1
        and _USUAL_BRIGHTNESS[0] <= brightness * readings[0] <= _USUAL_BRIGHTNESS[1]
    )
    if not usual:
        choices = (
            " or ".join(f"--scale {scale:g}" for scale in readings)
            if len(readings) > 1
            else "--scale"
        )
        raise InputError(
            f"{origin} declares no scale, and its values (up to about {brightness:g}) do not "
            f"settle one: give {choices}, where reflectance = value × scale + offset."
        )
    darkest = np.quantile(np.fmin.reduce(sample, axis=1), 0.02)
    multispectral = sample.shape[1] <= _MOST_MULTISPECTRAL_BANDS
    if multispectral and darkest > _SUSPECT_DARKEST_VALUE and settings.offset is None:
        raise InputError(
            f"{origin} declares no scale, and even its darkest values are {darkest:.0f}, so it may "
            "hold an offset. Give --scale 0.0001 with --offset -0.1 (Sentinel-2 since 2022) or "
            "--offset 0; for Landsat, --scale 0.0000275 --offset -0.2."
        )
    return readings[0]
