from pathlib import Path
from typing import Annotated

import typer

from . import _options as options


def simulate(
    output: Annotated[Path, typer.Option("--output", "-o", help="The GeoTIFF to write.")],
    height: Annotated[int, typer.Option(min=1, max=100_000, help="Rows.")] = 128,
    width: Annotated[int, typer.Option(min=1, max=100_000, help="Columns.")] = 128,
    noise: Annotated[bool, typer.Option(help="Add errors from the configured model.")] = True,
    config: options.ConfigFile = None,
    preset: options.Preset = None,
    wavelengths: options.Wavelengths = None,
    sensor: options.Sensor = None,
    srf: options.Srf = None,
    exclude: options.Exclude = None,
    sun_zenith: options.SunZenith = None,
    view_zenith: options.ViewZenith = None,
    relative_azimuth: options.RelativeAzimuth = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Write a synthetic farmland scene, and its true maps beside it as NAME_truth.tif."""
    settings = options.settings_of(locals())

    from retrieval import InputError
    from retrieval.outputs import check_new_file
    from retrieval.runs import DEFAULT_BANDS, simulate_scene, truth_path
    from retrieval.scene import bands_from_settings

    from ._console import console

    if output.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"The scene is a GeoTIFF: use -o {output.stem or 'scene'}.tif")
    for path in (output, truth_path(output)):
        check_new_file(path, overwrite)
    notes: list[str] = []
    bands = bands_from_settings(settings.bands, notes) or DEFAULT_BANDS
    with console(quiet) as progress:
        progress.announce(notes)
        simulate_scene(output, (height, width), bands, settings, noise, progress)
        progress.say(f"Wrote {output} and {truth_path(output)}.")
