"""EMIT L2A: reflectance in sensor geometry, with a table that places it on the map."""

import re
from pathlib import Path

import h5py
import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from retrieval.errors import InputError
from retrieval.grid import Grid
from retrieval.readers.facts import (
    Angles,
    BandFacts,
    Found,
    Layer,
    Placement,
    Product,
    angle_bands,
    code_layer,
    marked_bad,
    parse_time,
)
from retrieval.readers.formats import (
    File,
    Hdf5Source,
    attribute,
    find,
    member,
    named,
    open_hdf5,
    text,
    texts,
    values,
)

_FILL = -9999
_MASKS = {"cloud flag": "cloud", "cirrus flag": "cirrus", "water flag": "water"}
_MASKS |= {"spacecraft flag": "spacecraft", "spectf-cloud flag": "cloud (SpecTf)"}


def is_emit(file: h5py.File) -> bool:
    return "sensor_band_parameters" in file and "location" in file


def read_emit(file: h5py.File) -> Product:
    path = Path(file.filename)
    if "reflectance" not in file:
        content = "radiance" if "radiance" in file else "no reflectance"
        raise InputError(f"{path.name} holds {content}: give the EMIT_L2A_RFL file.")
    cube = Hdf5Source.of(file["reflectance"], band_axis=2)
    placement = _placement(file, cube)
    transform = Affine.from_gdal(*values(attribute(file, "geotransform")).astype(float))
    crs = CRS.from_wkt(text(attribute(file, "spatial_ref")))
    height, width = placement.rows.shape
    product = Product(
        "EMIT L2A",
        [path],
        cube,
        Grid(height, width, transform, crs),
        _bands(member(file, "sensor_band_parameters"), cube.shape[0], path.name),
        time=parse_time(text(file.attrs.get("time_coverage_start", "")), path.name),
        placement=placement,
    )
    if observations := _companion(path, "L1B_OBS"):
        source, product.angles = read_observations(observations)
        _check_same_size(source, cube)
        product.files.append(observations)
    if masks := _companion(path, "L2A_MASK"):
        product.masks = _read_masks(masks, cube)
        product.files.append(masks)
    else:
        product.assumptions.append("no EMIT_L2A_MASK file lies beside it, so clouds are not masked")
    return product


def _bands(parameters: h5py.Group, count: int, origin: str) -> BandFacts:
    good = find(parameters, "good_wavelengths")
    return BandFacts(
        [""] * count,
        Found(values(member(parameters, "wavelengths")), origin),
        values(member(parameters, "fwhm")),
        dropped={} if good is None else marked_bad(values(good), "good_wavelengths"),
        scaling=Found((1.0, 0.0), "the EMIT format"),
        nodata=(_FILL,),
    )


def _placement(file: h5py.File, cube: Hdf5Source) -> Placement:
    """The table counts from 1, with 0 or the fill value for an empty cell."""
    rows, cols = (values(member(file, f"location/glt_{axis}")).astype(np.int32) for axis in "yx")
    if rows.shape != cols.shape or rows.max() > cube.shape[1] or cols.max() > cube.shape[2]:
        raise InputError(
            f"The look-up table in {cube.path.name} is for another cube: get it again."
        )
    filled = (rows > 0) & (cols > 0)
    return Placement(np.where(filled, rows - 1, -1), np.where(filled, cols - 1, -1))


def _companion(path: Path, kind: str) -> Path | None:
    """The newest version with the same time stamp; the rest of the name varies."""
    stamp = re.search(r"\d{8}T\d{6}", path.name)
    found = named(File(path).siblings(), rf"EMIT_{kind}_\d+_{stamp[0]}.*\.nc") if stamp else []
    return found[-1].path if found else None


def _check_same_size(companion: Hdf5Source, cube: Hdf5Source) -> None:
    if companion.shape[1:] != cube.shape[1:]:
        raise InputError(
            f"{companion.path.name} differs in size from {cube.path.name}: "
            "get the matching file, or move it away."
        )


def read_observations(path: Path) -> tuple[Hdf5Source, Angles]:
    with open_hdf5(path) as file:
        source = Hdf5Source.of(member(file, "obs"), band_axis=2)
        names = texts(member(file, "sensor_band_parameters/observation_bands"))
    return source, angle_bands(source, names, [_FILL], path.name)


def _read_masks(path: Path, cube: Hdf5Source) -> dict[str, Layer]:
    with open_hdf5(path) as file:
        source = Hdf5Source.of(member(file, "mask"), band_axis=2)
        names = [name.lower() for name in texts(member(file, "sensor_band_parameters/mask_bands"))]
    _check_same_size(source, cube)
    return {
        _MASKS[name]: code_layer(source, [1], band)
        for band, name in enumerate(names)
        if name in _MASKS
    }
