import itertools
import json
from typing import Any

from . import _options as options


def info(
    input: options.Input,
    as_json: options.AsJson = False,
    config: options.ConfigFile = None,
    preset: options.Preset = None,
    wavelengths: options.Wavelengths = None,
    sensor: options.Sensor = None,
    srf: options.Srf = None,
    exclude: options.Exclude = None,
    scale: options.Scale = None,
    offset: options.Offset = None,
    sun_zenith: options.SunZenith = None,
    view_zenith: options.ViewZenith = None,
    relative_azimuth: options.RelativeAzimuth = None,
    geometry: options.Geometry = None,
    mask: options.Mask = None,
    product_masks: options.ProductMasks = None,
    window: options.Window = None,
    bounds: options.Bounds = None,
) -> None:
    """Show how an input will be read, and where each fact comes from."""
    settings = options.settings_of(locals())

    from retrieval._inputs import open_input

    opened = open_input(input, settings)
    facts = {"input": str(input), **opened.decisions, "assumptions": list(opened.assumptions)}
    print(json.dumps(facts, indent=1) if as_json else _describe(facts))


def _describe(facts: dict[str, Any]) -> str:
    centres, widths = facts["wavelengths_nm"], facts["fwhm_nm"]
    lines = [("input", f"{facts['input']} ({facts['format']})")]
    if "spectra" in facts:
        lines.append(("size", f"{facts['spectra']:,} spectra"))
    else:
        transform = ", ".join(f"{term:.10g}" for term in facts["transform"])
        lines.append(("size", f"{facts['height']:,} rows × {facts['width']:,} columns"))
        lines.append(("grid", f"{(facts['crs'] or 'no CRS')[:60]}; transform {transform}"))
    used = f"{len(centres)} of {facts['bands']} used, {_span(centres)} nm, FWHM {_span(widths)} nm"
    lines.append(("bands", f"{used} ({facts['wavelengths_source']})"))
    runs = itertools.groupby(
        enumerate(facts["dropped_bands"]),
        lambda pair: (pair[1]["reason"], pair[1]["band"] - pair[0]),
    )
    for (reason, _), run in runs:
        bands = [band for _, band in run]
        known = [band["wavelength_nm"] for band in bands if band["wavelength_nm"]]
        place = f" ({_span(known)} nm)" if known else ""
        lines.append(("dropped", f"{_span([band['band'] for band in bands])}{place}: {reason}"))
    scale = f"value × {_span(facts['scale'])} + {_span(facts['offset'])}"
    lines.append(("reflectance", f"{scale} ({facts['scale_source']})"))
    for name in ("sun_zenith", "view_zenith", "relative_azimuth"):
        label, source = name.replace("_", " "), facts[f"{name}_source"]
        value = "" if facts[name] is None else f"{facts[name]:.4g}° "
        lines.append(
            (label, "unknown: give --sun-zenith" if source == "unknown" else f"{value}({source})")
        )
    if "masks" in facts:
        lines.append(("masks", ", ".join(facts["masks"]) or "none"))
    lines += [("note", assumption) for assumption in facts["assumptions"]]
    return "\n".join(f"{label:<17} {text}" for label, text in lines)


def _span(values: list[float] | float) -> str:
    low, high = (min(values), max(values)) if isinstance(values, list) else (values, values)
    return f"{low:.5g}" if low == high else f"{low:.5g} to {high:.5g}"
