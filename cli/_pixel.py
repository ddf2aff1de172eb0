from pathlib import Path
from typing import Annotated

import typer

from . import _options as options

_VARIABLE_HELP = "For the corner plot; repeatable. By default, the free parameters."


def pixel(
    input: options.Input,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png, .pdf or .svg figure.")],
    row: Annotated[int | None, typer.Option(help="From 0, in the image or table.")] = None,
    col: Annotated[int | None, typer.Option(help="From 0.")] = None,
    lon: Annotated[float | None, typer.Option(help="Degrees east, in place of --col.")] = None,
    lat: Annotated[float | None, typer.Option(help="Degrees north, in place of --row.")] = None,
    variable: Annotated[list[str] | None, typer.Option(help=_VARIABLE_HELP, metavar="NAME")] = None,
    draws: Annotated[
        Path | None, typer.Option(help="Save the weighted draws as CSV.", metavar="FILE")
    ] = None,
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
    min_ndvi: options.MinNdvi = None,
    method: options.Method = None,
    min_ess: options.MinEss = None,
    budget: options.Budget = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Draw one pixel's fit, residuals and joint posterior."""
    settings = options.settings_of(locals())

    from retrieval import InputError
    from retrieval.inversion import build_prior
    from retrieval.outputs import check_figure_name, check_new_file, write_draws
    from retrieval.report import draw_pixel
    from retrieval.runs import Place, invert_pixel
    from retrieval.variables import DERIVED, STATISTICS, VARIABLES, chosen_names, flag_labels

    from ._console import console

    free = build_prior(settings).free
    names = chosen_names(variable or free, [*free, *DERIVED], "--variable")
    check_figure_name(output)
    if draws and draws.suffix.lower() != ".csv":
        raise InputError("The draws are saved as a .csv file: change --draws.")
    for path in filter(None, (output, draws)):
        check_new_file(path, overwrite, input)
    with console(quiet) as progress:
        result = invert_pixel(input, Place(row, col, lon, lat), settings, emulator, progress)
        draw_pixel(result, names, output)
        if draws:
            write_draws(result, draws)
    if quiet:
        return
    print(f"{result.label}. Flags: {', '.join(flag_labels(result.flags)) or 'none'}.")
    print(f"{'':<16}" + "".join(f"{statistic:>10}" for statistic in STATISTICS))
    for name, statistics in result.statistics.items():
        figures = "".join(f"{value:>10.4g}" for value in statistics.values())
        print(f"{VARIABLES[name].labelled(name):<16}{figures}")
    print(f"Wrote {output}{f' and {draws}' if draws else ''}.")
