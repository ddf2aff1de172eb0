from pathlib import Path
from typing import Annotated, Any

import typer

from . import _options as options

_OUTPUT_HELP = "A folder for an image's maps, or a CSV file for a table's results."
_RESUMABLE = "The finished chunks are kept: run the same command with --resume."
_WITHOUT_EFFECT = ("workers", "scheduler", "resume", "overwrite", "quiet")


def invert(
    input: options.Input,
    output: Annotated[Path, typer.Option("--output", "-o", help=_OUTPUT_HELP)],
    config: options.ConfigFile = None,
    preset: options.Preset = None,
    emulator: options.EmulatorFile = None,
    exact: options.Exact = None,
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
    min_ndvi: options.MinNdvi = None,
    method: options.Method = None,
    min_ess: options.MinEss = None,
    budget: options.Budget = None,
    sharing: options.Sharing = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    chunk_size: options.ChunkSize = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Invert an image into maps, or a table of spectra into a table of results."""
    arguments = dict(locals())
    settings = options.settings_of(arguments)

    from retrieval.outputs import REPORT_FILE, is_unfinished
    from retrieval.readers.tables import is_table
    from retrieval.runs import RunOptions, invert_raster, invert_table

    from ._console import console, summary

    run, things = (invert_table, "spectra") if is_table(input) else (invert_raster, "pixels")
    with console(quiet) as progress:
        running = RunOptions(
            command=_reproducing_command(arguments),
            emulator=emulator,
            workers=workers,
            scheduler=scheduler,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
        try:
            record = run(input, output, settings, running)
        except KeyboardInterrupt:
            typer.echo(f"Interrupted. {_RESUMABLE if is_unfinished(output) else ''}", err=True)
            raise typer.Exit(1) from None
        except OSError as error:
            if is_unfinished(output):
                error.add_note(_RESUMABLE)
            raise
        advice = "" if is_table(input) else f"; open {output / REPORT_FILE} to check them"
        progress.say(f"{summary(record['pixels'], things)}\nThe results are in {output}{advice}.")


def _reproducing_command(arguments: dict[str, Any]) -> tuple[str, ...]:
    """With whole paths, so that it runs from any folder."""

    def word(value: object) -> str:
        return str(value.absolute() if isinstance(value, Path) else value)

    words = ["prosail-retrieval", "invert", word(arguments["input"])]
    for name, value in arguments.items():
        option = name.replace("_", "-")
        if value is None or name in ("input", *_WITHOUT_EFFECT):
            continue
        if isinstance(value, bool):
            words.append(f"--{option}" if value else f"--no-{option}")
            continue
        for each in value if isinstance(value, list) else [value]:
            words += [f"--{option}", *map(word, each if isinstance(each, tuple) else [each])]
    return tuple(words)
