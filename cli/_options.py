"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from retrieval.config import Config


def _option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **settings)


def _file(panel: str, text: str, *names: str) -> Any:
    return _option(panel, text, *names, metavar="FILE")


def _degrees(text: str) -> Any:
    return _option("Angles, in degrees", text, metavar="DEGREES")


Input = Annotated[
    Path, typer.Argument(help="An image, a product's folder or zip file, or a table of spectra.")
]
Maps = Annotated[Path, typer.Argument(help="The folder that `invert` wrote.", metavar="OUT")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

ConfigFile = Annotated[Path | None, _file("Model", "Settings in TOML; see the command `config`.")]
Preset = Annotated[
    str | None, _option("Model", "crop (the default), grass, forest or paper.", metavar="NAME")
]
EmulatorFile = Annotated[Path | None, _file("Model", "Use this emulator instead of training one.")]
Exact = Annotated[
    bool | None, _option("Model", "Weight with the full 1 nm model (slow).", "--exact")
]

Wavelengths = Annotated[Path | None, _file("Bands", "Each band's centre, and its FWHM if known.")]
Sensor = Annotated[
    str | None, _option("Bands", "sentinel-2a, -2b or -2c; landsat-8 or -9.", metavar="NAME")
]
Srf = Annotated[Path | None, _file("Bands", "Measured response curves, one column a band.")]
Exclude = Annotated[
    list[str] | None, _option("Bands", "Drop these nanometres; repeatable.", metavar="900-1000")
]
Scale = Annotated[float | None, _option("Bands", "Reflectance = value × scale + offset.")]
Offset = Annotated[float | None, _option("Bands", "In reflectance, added after scaling.")]

SunZenith = Annotated[float | None, _degrees("0 is overhead.")]
ViewZenith = Annotated[float | None, _degrees("0 is straight down.")]
RelativeAzimuth = Annotated[float | None, _degrees("0 puts the sun behind the sensor.")]
Geometry = Annotated[Path | None, _file("Angles, in degrees", "A raster of angles for each pixel.")]

Mask = Annotated[Path | None, _file("Pixels", "A raster (non-zero = invert) or GeoJSON polygons.")]
ProductMasks = Annotated[
    bool | None,
    _option(
        "Pixels",
        "Skip what the product marks as cloud, shadow, snow or water (the default).",
        "--product-masks/--no-product-masks",
    ),
]
MinNdvi = Annotated[
    float | None, _option("Pixels", "Skip pixels below it (default 0; -1 keeps all).")
]
Window = Annotated[
    tuple[int, int, int, int] | None,
    _option("Pixels", "Only these pixels, counted from 0.", metavar="ROW COL HEIGHT WIDTH"),
]
Bounds = Annotated[
    tuple[float, float, float, float] | None,
    _option("Pixels", "Only this area, in the image's CRS or in degrees.", metavar="W S E N"),
]

Method = Annotated[
    str | None,
    _option(
        "Sampling",
        "nn-ais (the default), nn-ais-plain, is, gp-ais, pmc, dm-pmc, m-pmc, n-pmc, lais, amis, "
        "apis, gapis, art, transport or bis.",
        metavar="NAME",
    ),
]
MinEss = Annotated[float | None, _option("Sampling", "Effective draws a pixel (default 100).")]
Budget = Annotated[
    int | None, _option("Sampling", "Most model evaluations a pixel (20000 for nn-ais).")
]
Sharing = Annotated[
    bool | None,
    _option("Sampling", "Reuse similar pixels' work (the default).", "--sharing/--no-sharing"),
]
Seed = Annotated[int | None, _option("Sampling", "Of the random numbers (default 0).")]

Workers = Annotated[int | None, _option("Running", "Threads (default: all cores).", min=1)]
Scheduler = Annotated[
    str | None, _option("Running", "Run on this dask cluster.", metavar="ADDRESS")
]
ChunkSize = Annotated[int | None, _option("Running", "A chunk's side in pixels (default 64).")]
Resume = Annotated[bool, _option("Running", "Go on with an unfinished run.", "--resume")]
Overwrite = Annotated[bool, _option("Running", "Replace an existing output.", "--overwrite")]
Quiet = Annotated[bool, _option("Running", "Print nothing but errors.", "--quiet", "-q")]


def settings_of(arguments: dict[str, Any]) -> "Config":
    """The configuration that a command's arguments describe."""
    from retrieval.config import config_from_arguments

    return config_from_arguments(arguments)
