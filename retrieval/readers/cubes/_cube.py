"""Any xarray cube with a wavelength coordinate: in memory, in NetCDF or in Zarr."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.transform import Affine

from prosail_emulation.inputs import WAVELENGTHS
from retrieval.errors import InputError
from retrieval.grid import LONGITUDE_LATITUDE, Grid, Window
from retrieval.readers.facts import (
    BandFacts,
    Found,
    Product,
    angle_bands,
    band_layer,
    check_size,
    layer_role,
    marked_bad,
    nanometres_per_unit,
    parse_time,
    scene_class_masks,
)
from retrieval.readers.formats import add_sun_and_time, fields_of

_WAVELENGTH_NAMES = ("wavelength", "wavelengths", "wl", "wvl", "center_wavelength", "lambda")
_ROW_NAMES = ("y", "lat", "latitude", "northing", "row", "line", "downtrack")
_COLUMN_NAMES = ("x", "lon", "longitude", "easting", "col", "column", "sample", "crosstrack")


@dataclass(frozen=True)
class ArraySource:
    """A variable shaped (bands, rows, columns), itself lazy or not."""

    variable: xr.Variable
    block: tuple[int, int] = (1, 1)

    @property
    def shape(self) -> tuple[int, int, int]:
        bands, height, width = self.variable.shape
        return bands, height, width

    def read(self, window: Window, bands: Sequence[int]) -> np.ndarray:
        try:
            part = self.variable[:, *window.slices].compute(scheduler="synchronous")
        except (OSError, RuntimeError) as error:
            raise InputError(f"The cube is truncated or damaged ({error}): get it again.") from None
        return part.to_numpy()[list(bands)]


def read_cube_file(path: Path, engine: str) -> Product:
    try:
        with warnings.catch_warnings(action="ignore"):
            dataset = xr.open_dataset(path, engine=engine, mask_and_scale=False, cache=False)
    except Exception as error:  # Each engine has its own exceptions.
        raise InputError(
            f"{path.name} is damaged, or neither a known product nor a NetCDF or Zarr cube "
            f"({str(error).partition(chr(10))[0]}): get it again, or convert it to GeoTIFF."
        ) from None
    product = read_cube(cube_of(dataset, path.name), path.name)
    product.kind, product.files = "Zarr" if engine == "zarr" else "NetCDF", [path]
    return product


def cube_of(dataset: xr.Dataset, origin: str) -> xr.DataArray:
    """The reflectance of a dataset, with all that describes it as coordinates."""
    cubes = [str(name) for name, each in dataset.data_vars.items() if each.ndim >= 3]
    likely = [name for name in cubes if "ref" in name.lower() or name.lower() in ("rfl", "sr")]
    likely = [name for name in likely if "unc" not in name.lower()] or cubes
    if len(likely) != 1:
        found = f"several cubes ({', '.join(likely)})" if likely else "no cube"
        raise InputError(f"{origin} has {found}: name the one to invert 'reflectance'.")
    if "radiance" in likely[0].lower():
        raise InputError(f"{origin} holds radiance: give surface reflectance.")
    cube = dataset.set_coords([name for name in dataset.data_vars if name not in cubes])[likely[0]]
    return cube.assign_attrs(dataset.attrs | cube.attrs)


def arranged(cube: xr.DataArray) -> xr.DataArray:
    """The cube with the axes (bands, rows, columns); a list of spectra gains an axis."""
    wavelengths = _coordinate(cube, _WAVELENGTH_NAMES)
    if wavelengths is None or wavelengths.ndim != 1:
        raise InputError("The cube has no wavelength coordinate: add one, named 'wavelength'.")
    others = [axis for axis in cube.dims if axis != wavelengths.dims[0]]
    for axis in [axis for axis in others if cube.sizes[axis] == 1 and not _is_spatial(axis)]:
        if len(others) > 2:
            others.remove(axis)
            cube = cube.squeeze(axis)
    if len(others) != 2:
        raise InputError(
            f"Beside its wavelengths the cube has the axes ({', '.join(map(str, others))}), but an "
            "image has two: select one time or layer."
        )
    if str(others[0]).lower() in _COLUMN_NAMES or str(others[1]).lower() in _ROW_NAMES:
        others.reverse()
    return cube.transpose(wavelengths.dims[0], *others)


def read_cube(cube: xr.DataArray, origin: str) -> Product:
    cube = arranged(cube)
    # Coordinates that do not vary over the image are metadata, and are needed now.
    small = [name for name, each in cube.coords.items() if set(each.dims) <= {cube.dims[0]}]
    for name in filter(lambda name: cube[name].chunks is not None, small):
        cube = cube.assign_coords({name: cube[name].variable.compute(scheduler="synchronous")})
    check_size(origin, *cube.shape)
    chunks = cube.encoding.get("preferred_chunks", {})
    source = ArraySource(cube.variable, (chunks.get(cube.dims[1], 1), chunks.get(cube.dims[2], 1)))
    product = Product("xarray", [], source, _grid(cube), _bands(cube, origin))
    for name, coordinate in cube.coords.items():
        if cube.dims[0] not in coordinate.dims:
            _add_layer(product, str(name), coordinate, cube, origin)
    scalars = {key: value for key, value in cube.attrs.items() if np.ndim(value) == 0}
    add_sun_and_time(product, [fields_of(scalars, f"the attributes of {origin}")])
    return product


def _is_spatial(axis: Hashable) -> bool:
    return str(axis).lower() in _ROW_NAMES + _COLUMN_NAMES


def _coordinate(cube: xr.DataArray, names: Sequence[str]) -> xr.DataArray | None:
    return next((each for key, each in cube.coords.items() if str(key).lower() in names), None)


def _scaling(attributes: dict[Hashable, float]) -> tuple[float, float]:
    return float(attributes.get("scale_factor", 1)), float(attributes.get("add_offset", 0))


def _fill_values(attributes: dict[Hashable, float]) -> tuple[float, ...]:
    keys = {"_FillValue", "missing_value", "nodata"} & set(attributes)
    return tuple(float(value) for key in keys for value in np.ravel(attributes[key]))


def _bands(cube: xr.DataArray, origin: str) -> BandFacts:
    coordinate = _coordinate(cube, _WAVELENGTH_NAMES)
    assert coordinate is not None
    if coordinate.dtype.kind not in "fiu" or cube.dtype.kind not in "fiu":
        raise InputError(f"The wavelengths and the values of {origin} must be numbers.")
    factor = nanometres_per_unit(coordinate.attrs.get("units"), coordinate.to_numpy())
    bands = BandFacts([""] * len(cube), Found(coordinate.to_numpy() * factor, origin))
    if (fwhm := _coordinate(cube, ["fwhm"])) is not None:
        bands.fwhm = np.broadcast_to(fwhm.to_numpy() * factor, len(cube))
    if (good := _coordinate(cube, ["good_wavelengths", "bbl"])) is not None:
        bands.dropped = marked_bad(good.to_numpy(), str(good.name))
    if "response" in cube.coords:
        bands.curves = np.array([_parse_response(text) for text in cube["response"].to_numpy()])
    if _scaling(cube.attrs) != (1, 0):
        bands.scaling = Found(_scaling(cube.attrs), "the attribute scale_factor")
    bands.nodata = _fill_values(cube.attrs)
    return bands


def response_text(curve: np.ndarray) -> str:
    """A coordinate has no second axis, so a curve travels as its first nanometre and its values."""
    first, last = np.flatnonzero(curve)[[0, -1]]
    return " ".join(map(repr, [int(WAVELENGTHS[first]), *curve[first : last + 1].tolist()]))


def _parse_response(text: str) -> np.ndarray:
    first, *values = map(float, text.split())
    return np.interp(WAVELENGTHS, first + np.arange(len(values)), values, left=0, right=0)


def _add_layer(
    product: Product, name: str, coordinate: xr.DataArray, cube: xr.DataArray, origin: str
) -> None:
    if coordinate.dtype.kind == "M" and coordinate.ndim == 0:
        product.time = parse_time(str(coordinate.to_numpy())[:19], f"{name} in {origin}")
    if coordinate.dtype.kind not in "fiub" or not (layer_role(name) or name == "masked"):
        return
    source = ArraySource(coordinate.variable.set_dims({**cube.sizes, cube.dims[0]: 1}))
    if name == "masked":
        product.masks["masked"] = lambda window: band_layer(source)(window) != 0
    elif layer_role(name) == "scene_classes":
        product.masks |= scene_class_masks(source)
    gain, offset = _scaling(coordinate.attrs)
    if str(coordinate.attrs.get("units", "")).startswith("rad"):
        gain, offset = np.degrees([gain, offset])
    angles = angle_bands(source, [name], _fill_values(coordinate.attrs), origin, (gain, offset))
    for role, (layer, place) in angles.items():
        if callable(layer) and coordinate.ndim == 0:
            layer = layer(Window(0, 0, 1, 1)).item()
        product.angles[role] = Found(layer, place)


def _grid(cube: xr.DataArray) -> Grid:
    """Coordinates are trusted before a stored transform, which slicing leaves stale."""
    _, row_axis, column_axis = cube.dims
    mappings = [each.attrs for each in cube.coords.values() if each.ndim == 0]
    attributes = {key: value for each in (*mappings, cube.attrs) for key, value in each.items()}
    stored = attributes.get("GeoTransform")
    transform = Affine.from_gdal(*map(float, stored.split())) if stored else Affine.identity()
    if not (transform.b or transform.d) and row_axis in cube.coords and column_axis in cube.coords:
        x_step, west = _spacing(cube[column_axis], transform.a, transform.c)
        y_step, north = _spacing(cube[row_axis], transform.e, transform.f)
        transform = Affine(x_step, 0, west, 0, y_step, north)
    in_degrees = LONGITUDE_LATITUDE if str(column_axis).lower().startswith("lon") else None
    described = (attributes[key] for key in ("crs_wkt", "spatial_ref", "crs") if key in attributes)
    crs = next(described, in_degrees)
    try:
        grid_crs = CRS.from_user_input(crs) if crs else None
    except CRSError as error:
        raise InputError(f"The cube's CRS is not readable ({error}): give it as WKT.") from None
    return Grid(cube.shape[1], cube.shape[2], transform, grid_crs)


def _spacing(axis: xr.DataArray, stored_step: float, stored_edge: float) -> tuple[float, float]:
    """The step and the outer edge of evenly spaced centres."""
    if axis.dtype.kind not in "fiu":
        return stored_step, stored_edge
    centres, count = axis.to_numpy().astype(float), np.arange(axis.size) + 0.5
    step = (centres[-1] - centres[0]) / (axis.size - 1) if axis.size > 1 else stored_step
    slack = 0.05 * abs(step) + np.spacing(
        np.abs(axis.to_numpy()).max().astype(np.result_type(axis.dtype, np.float32))
    )
    for each_step, edge in ((stored_step, stored_edge), (step, centres[0] - step / 2)):
        if each_step and np.abs(edge + count * each_step - centres).max() <= slack:
            return each_step, edge
    raise InputError(f"The cube's {axis.name} is not evenly spaced: resample it to a regular grid.")
