"""Angles for each pixel, from a file of their own."""

from pathlib import Path

from retrieval.errors import InputError
from retrieval.grid import Grid
from retrieval.readers.facts import Angles, Found, Product, angle_bands, layer_role, regridded
from retrieval.readers.formats import File, Hdf5Source, is_hdf5, open_hdf5, read_plain_raster

from ._emit import read_observations

_OBS_BANDS = ("", "view_azimuth", "view_zenith", "sun_azimuth", "sun_zenith")
_UNNAMED = {3: ("sun_zenith", "view_zenith", "relative_azimuth"), 10: _OBS_BANDS, 11: _OBS_BANDS}


def read_geometry(file: File, product: Product) -> tuple[Angles, list[Path]]:
    """The angles on the grid of the product's cube, and the files that they come from."""
    if is_hdf5(file):
        (grid, angles), files = _hdf5_angles(file.path), [file.path]
    else:
        raster = read_plain_raster(file)
        grid, angles, files = raster.grid, _raster_angles(raster, file.name), raster.files
    if not angles:
        raise InputError(
            f"{file.name} has no band named as an angle: give sun zenith, view zenith and relative "
            "azimuth as three bands, or an AVIRIS or EMIT obs file."
        )
    wanted = Grid(*product.cube.shape[1:]) if product.placement else product.grid
    for role, (layer, source) in angles.items():
        if callable(layer):
            angles[role] = Found(regridded(layer, grid, wanted, file.name), source)
    return angles, files


def _raster_angles(raster: Product, origin: str) -> Angles:
    bands = raster.bands
    names = bands.names if any(map(layer_role, bands.names)) else _UNNAMED.get(len(bands.names), ())
    scaling = bands.scaling.value if bands.scaling else (1.0, 0.0)
    return angle_bands(raster.cube, names, bands.nodata, origin, scaling)


def _hdf5_angles(path: Path) -> tuple[Grid, Angles]:
    """EMIT's stack of named bands, or one dataset an angle, as AVIRIS has them."""
    angles: Angles = {}
    grid, names = Grid(1, 1), list[str]()
    with open_hdf5(path) as file:
        if "obs" in file and "sensor_band_parameters" in file:
            source, angles = read_observations(path)
            return Grid(*source.shape[1:]), angles
        file.visit(names.append)
        for name in names:
            last = name.rpartition("/")[2]
            if layer_role(last) and getattr(file[name], "ndim", 0) == 2:
                source = Hdf5Source.of(file[name])
                grid = Grid(*source.shape[1:])
                angles |= angle_bands(source, [last], (), path.name)
    return grid, angles
