"""Settle which bands an input has, and which of them are used."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prosail_emulation import Bands, ModelInputError
from prosail_emulation.inputs import WAVELENGTHS, fwhm_from_spacing
from retrieval.config import BandSettings
from retrieval.errors import InputError
from retrieval.readers.facts import (
    BandFacts,
    Found,
    Sensor,
    band_name,
    check_length,
    find_sensor,
    flat_response,
    layer_role,
    looks_like_sentinel_2,
    sensor_band,
)
from retrieval.readers.tables import Responses, read_responses, read_wavelengths
from retrieval.variables import FEWEST_BANDS

WATER_VAPOUR_NM = ((1340, 1460), (1790, 1960))


class BandChoice(NamedTuple):
    bands: Bands  # ascending
    indices: np.ndarray  # of those in the file
    decisions: dict[str, object]


def identify_bands(
    facts: BandFacts, settings: BandSettings, origin: str, assumptions: list[str]
) -> BandFacts:
    """The facts with wavelengths: from the user, else from the file, else from the bands' names."""
    spectral = [band for band, name in enumerate(facts.names) if layer_role(name) is None]
    if settings.srf:
        responses = read_responses(settings.srf)
        return _with_responses(facts, spectral, responses, settings.srf.name)
    if settings.wavelengths:
        return _with_list(
            facts, spectral, *read_wavelengths(settings.wavelengths), settings.wavelengths.name
        )
    if settings.sensor:
        return _with_sensor(facts, spectral, find_sensor(settings.sensor), assumptions)
    if facts.wavelengths:
        for listed in (facts.wavelengths.value, facts.fwhm):
            if listed is not None:
                check_length(
                    listed, len(facts.names), f"The wavelength list in {facts.wavelengths.source}"
                )
        return facts
    if looks_like_sentinel_2([facts.names[band] for band in spectral]):
        satellite = re.search(r"(?i)(?<![a-z])S2([ABC])(?![a-z])", origin)
        sensor = find_sensor(f"sentinel-2{satellite[1] if satellite else 'a'}")
        assumptions.append(
            f"the band names were taken for {sensor.title}'s (--sensor sets another)"
        )
        return _with_sensor(facts, spectral, sensor, assumptions)
    if len(spectral) < FEWEST_BANDS:
        picture = ", like an RGB picture" if len(spectral) == 3 else ""
        raise InputError(
            f"{origin} has too few bands ({len(spectral)}{picture}) and no wavelengths: "
            f"give a reflectance image with {FEWEST_BANDS} bands or more."
        )
    raise InputError(
        f"{origin} gives no wavelengths for its {len(spectral)} bands: "
        "add --wavelengths FILE, --sensor NAME or --srf FILE."
    )


def bands_from_settings(settings: BandSettings, assumptions: list[str]) -> Bands | None:
    """The usable bands that the settings describe without any input, if they do."""
    if settings.sensor:
        names = list(find_sensor(settings.sensor).bands)
    elif settings.srf:
        names = read_responses(settings.srf).names
    elif settings.wavelengths:
        names = [""] * len(read_wavelengths(settings.wavelengths)[0])
    else:
        return None
    facts = identify_bands(BandFacts(names), settings, "the settings", assumptions)
    return choose_bands(facts, settings, assumptions).bands


def _spread(values: np.ndarray, bands: list[int], count: int, fill: float = np.nan) -> np.ndarray:
    spread = np.full((count, *np.shape(values)[1:]), fill, float)
    spread[bands] = values
    return spread


def _with_list(
    facts: BandFacts,
    spectral: list[int],
    centres: np.ndarray,
    widths: np.ndarray | None,
    origin: str,
) -> BandFacts:
    count = len(facts.names)
    bands = list(range(count)) if len(centres) == count else spectral
    check_length(centres, len(bands), f"The wavelength list {origin}")
    fwhm = facts.fwhm if widths is None else _spread(widths, bands, count)
    fitting = fwhm is not None and len(fwhm) == count
    found = Found(_spread(centres, bands, count), origin)
    return replace(facts, wavelengths=found, fwhm=fwhm if fitting else None, curves=None)


def _with_responses(
    facts: BandFacts, spectral: list[int], responses: Responses, origin: str
) -> BandFacts:
    def key(name: str) -> str:
        return band_name(name) or name.lower()

    keys, wanted = [key(name) for name in responses.names], [key(facts.names[b]) for b in spectral]
    if all(name and keys.count(name) == 1 for name in wanted) and len(set(wanted)) == len(wanted):
        columns = [keys.index(name) for name in wanted]
    elif len(keys) == len(spectral) and not set(filter(None, wanted)) & set(keys):
        columns = list(range(len(keys)))
    else:
        unknown = next((name for name in wanted if name and name not in keys), None)
        reason = f"has no curve named {unknown}" if unknown else f"has {len(keys)} curves"
        raise InputError(
            f"{origin} {reason}, and the input has {len(spectral)} bands: "
            "give one curve a band, in order or under the bands' names."
        )
    count = len(facts.names)
    return replace(
        facts,
        wavelengths=Found(_spread(responses.centres[columns], spectral, count), origin),
        fwhm=_spread(responses.widths[columns], spectral, count),
        curves=_spread(responses.curves[columns], spectral, count, 0),
    )


def _with_sensor(
    facts: BandFacts, spectral: list[int], sensor: Sensor, assumptions: list[str]
) -> BandFacts:
    labels = [facts.names[band] for band in spectral]
    # GIS programs number bands "Band 1", "Band 2" and so on, whatever they are.
    numbered = all(re.fullmatch(rf"(?i)band[ _]?0*{n}", label) for n, label in enumerate(labels, 1))
    names = [None if numbered else sensor_band(sensor, label) for label in labels]
    if not any(names) and facts.wavelengths:
        centres = facts.wavelengths.value[spectral]
        names = [_band_at(sensor, centre) for centre in centres]
    elif not any(names):
        stack = next((stack for stack in sensor.stacks if len(stack) == len(labels)), None)
        if stack is None:
            raise InputError(
                f"{len(labels)} unnamed bands match no usual stack of {sensor.title}: "
                "name them (B2, B3, ...), or give --wavelengths FILE."
            )
        names = list(stack)
        assumptions.append(f"the unnamed bands were taken as {sensor.title}'s {', '.join(stack)}")
    known = {band: name for band, name in zip(spectral, names, strict=True) if name}
    for name in known.values():
        if name not in sensor.bands or names.count(name) > 1:
            fault = (
                "stands twice in the input"
                if name in sensor.bands
                else f"is no {sensor.title} band"
            )
            raise InputError(f"{name} {fault}: check --sensor and the bands' names.")
    figures = np.array([sensor.bands[name] for name in known.values()])
    curves = np.array([flat_response(*pair) for pair in figures])
    count, unsuited = len(facts.names), sensor.unsuited
    return replace(
        facts,
        wavelengths=Found(_spread(figures[:, 0], list(known), count), f"{sensor.title}'s bands"),
        fwhm=_spread(figures[:, 1], list(known), count),
        curves=_spread(curves, list(known), count, 0),
        dropped=facts.dropped
        | {b: unsuited[name] for b, name in known.items() if name in unsuited},
    )


def _band_at(sensor: Sensor, centre: float) -> str:
    name = min(sensor.bands, key=lambda each: abs(sensor.bands[each][0] - centre))
    if not abs(sensor.bands[name][0] - centre) < 20:
        raise InputError(f"{sensor.title} has no band at {centre:g} nm: leave out --sensor.")
    return name


def choose_bands(facts: BandFacts, settings: BandSettings, assumptions: list[str]) -> BandChoice:
    assert facts.wavelengths is not None
    centres = np.asarray(facts.wavelengths.value, dtype=float).round(3)
    dropped = {
        band: reason
        for band in range(len(centres))
        if (reason := _why_not(band, centres[band], facts, settings))
    }
    used = np.array(
        [band for band in np.argsort(centres, kind="stable") if band not in dropped], int
    )
    if len(used) < FEWEST_BANDS:
        reasons = f" (dropped as: {'; '.join(dict.fromkeys(dropped.values()))})" if dropped else ""
        raise InputError(
            f"Too few usable bands: {len(used)} of {len(centres)}{reasons}. At least "
            f"{FEWEST_BANDS} from 400 to 2500 nm are needed; check the wavelengths and --exclude."
        )
    widths = (
        np.full(len(centres), np.nan)
        if facts.fwhm is None
        else np.array(facts.fwhm, float).round(3)
    )
    unknown = ~(widths > 0) & (centres > 0)
    try:
        if unknown[used].any():
            widths[unknown] = fwhm_from_spacing(centres[centres > 0])[unknown[centres > 0]]
            assumptions.append("the bands' widths (FWHM) were taken from their spacing")
        bands = Bands(
            centres[used], widths[used], None if facts.curves is None else facts.curves[used]
        )
    except ModelInputError as error:
        raise InputError(f"The bands ({facts.wavelengths.source}) are unusable. {error}") from None
    decisions = {
        "bands": len(centres),
        "wavelengths_nm": bands.wavelengths.tolist(),
        "fwhm_nm": bands.fwhm.round(3).tolist(),
        "wavelengths_source": facts.wavelengths.source,
        "dropped_bands": [
            {
                "band": band + 1,
                "wavelength_nm": centres[band] if centres[band] > 0 else None,
                "reason": reason,
            }
            for band, reason in dropped.items()
        ],
    }
    return BandChoice(bands, used, decisions)


def _why_not(band: int, centre: float, facts: BandFacts, settings: BandSettings) -> str | None:
    if not centre > 0 or layer_role(facts.names[band]):
        return f"no reflectance ({facts.names[band]})" if facts.names[band] else "no wavelength"
    if not WAVELENGTHS[0] <= centre <= WAVELENGTHS[-1]:
        return "outside 400-2500 nm"
    if any(low <= centre <= high for low, high in settings.exclude):
        return "excluded by request"
    vapour = any(low <= centre <= high for low, high in WATER_VAPOUR_NM)
    return facts.dropped.get(band) or (
        "water vapour" if vapour and not settings.keep_water_vapour else None
    )
