import json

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

    from retrieval.scene import describe_reading, open_input

    opened = open_input(input, settings)
    if as_json:
        facts = {"input": str(input), **opened.decisions, "assumptions": list(opened.assumptions)}
        print(json.dumps(facts, indent=1))
        return
    notes = (("note", assumption) for assumption in opened.assumptions)
    for label, text in (("input", input), *describe_reading(opened.decisions), *notes):
        print(f"{label:<17} {text}")
