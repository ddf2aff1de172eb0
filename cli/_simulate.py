from pathlib import Path
from typing import Annotated, Any

import typer

from . import _options as options


@options.with_options(
    options.SETTINGS, options.BANDS, options.ANGLES, options.SEED, options.WRITING
)
def simulate(
    output: Annotated[Path, options.output("The GeoTIFF to write.")],
    height: Annotated[int, typer.Option(min=1, max=100_000, help="Rows.", metavar="N")] = 128,
    width: Annotated[int, typer.Option(min=1, max=100_000, help="Columns.", metavar="N")] = 128,
    noise: Annotated[bool, typer.Option(help="Add errors from the configured model.")] = True,
    **given: Any,
) -> None:
    """Write a synthetic scene, NAME_truth.tif and, for several canopy types, NAME_igbp.tif."""
    from retrieval import InputError
    from retrieval.config import config_from_arguments
    from retrieval.outputs import check_new_file
    from retrieval.runs import DEFAULT_BANDS, simulate_scene, simulated_files
    from retrieval.scene import bands_from_settings

    from ._console import console

    settings = config_from_arguments(given)
    if output.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"The scene is a GeoTIFF: use -o {output.stem or 'scene'}.tif")
    for path in (files := simulated_files(output, settings)):
        check_new_file(path, given["overwrite"])
    notes: list[str] = []
    bands = bands_from_settings(settings.bands, notes) or DEFAULT_BANDS
    with console(given["quiet"]) as progress:
        progress.announce(notes)
        simulate_scene(output, (height, width), bands, settings, noise, progress)
        progress.say(f"Wrote {', '.join(map(str, files))}.")
