"""Arrays as stackstac and EMIT's own tools make them."""

import numpy as np
import pytest
import rioxarray  # noqa: F401 (adds .rio)
import xarray as xr
from rasterio.crs import CRS
from rasterio.transform import Affine

import retrieval
from benchmarks._harness import sensor_bands
from tests.retrieval.scene.stacks import SENTINEL_2, reflectance
from tests.scenes import CENTRES, SUN, TRANSFORM, WIDTHS, assert_same_maps, counts, emulator_for

VALUES = (counts() * 1e-4).astype("f4")
DEGREES = Affine(0.001, 0, 61.64, 0, -0.001, 36.3)


def inverted(cube, **options):
    return retrieval.invert(cube, emulator=emulator_for(), **options).compute()


def stacked(shift):
    coordinates = {
        "center_wavelength": ("band", (CENTRES / 1000).astype(object)),
        "full_width_half_max": ("band", WIDTHS / 1000),
        "x": TRANSFORM.c + 20 + 30 * (np.arange(7) + shift),
        "y": TRANSFORM.f - 30 * (np.arange(6) + shift),
        "epsg": 32633,
        "s2:mean_solar_zenith": SUN,
    }
    attributes = {"crs": "epsg:32633", "transform": Affine(30, 0, 400_020, 0, -30, TRANSFORM.f)}
    return xr.DataArray(VALUES, coordinates, ("band", "y", "x"), attrs=attributes).chunk()


@pytest.mark.parametrize("shift", [0, 0.5], ids=["corners", "centres"])
def test_a_stackstac_cube_lies_on_its_grid(shift):
    for cube in (stacked(shift)[:, 1:, 2:], stacked(shift)[:, 1:, 2:].drop_attrs()):
        maps = inverted(cube)
        assert maps.rio.transform() == Affine(30, 0, 400_080, 0, -30, TRANSFORM.f - 30)
        assert (maps.x[0], maps.rio.crs) == (400_095, "EPSG:32633")
        assert ("corners" in maps.assumptions) == (shift == 0)


def emit_dataset():
    """The swath is the map turned over, and its first cell is empty."""
    rows, cols = np.mgrid[:7, :6]
    swath, ortho = ("downtrack", "crosstrack"), ("ortho_y", "ortho_x")
    coordinates = {
        **{"downtrack": np.arange(6), "crosstrack": np.arange(7), "wavelengths": CENTRES},
        "fwhm": ("wavelengths", WIDTHS),
        "glt_y": (ortho, np.where(rows + cols, cols + 1.0, np.nan)),
        "glt_x": (ortho, rows + 1.0),
        "lon": (swath, 61.64 + 0.001 * cols.T),
        "lat": (swath, 36.3 - 0.001 * rows.T),
    }
    attributes = {"spatial_ref": CRS.from_epsg(4326).to_wkt(), "geotransform": DEGREES.to_gdal()}
    attributes["time_coverage_start"] = "2022-08-27T06:07:53+0000"
    cube = (*swath, "wavelengths"), VALUES.transpose(1, 2, 0)
    return xr.Dataset({"reflectance": cube}, coordinates, attributes)


def test_emits_dataset_is_placed_by_its_look_up_table():
    expected = VALUES.transpose(0, 2, 1).copy()
    expected[:, 0, 0] = np.nan
    twin = xr.DataArray(expected, {"wl": CENTRES, "fwhm": ("wl", WIDTHS)}, ("wl", "y", "x"))
    maps = inverted(emit_dataset())
    assert (maps.rio.crs, maps.rio.transform()) == ("EPSG:4326", pytest.approx(DEGREES))
    assert "sun zenith of 35.7°" in maps.assumptions
    assert_same_maps(inverted(emit_dataset(), sun_zenith=SUN), inverted(twin, sun_zenith=SUN))
    part = inverted(emit_dataset().isel(downtrack=slice(2, 4)))
    assert np.flatnonzero(np.isfinite(part["ess"]).any("y")).tolist() == [2, 3]


def test_emits_bare_array_keeps_its_swath_and_its_sun():
    dataset = emit_dataset()
    maps = inverted(dataset["reflectance"].assign_attrs(dataset.attrs))
    assert maps.rio.crs is None
    assert "sun zenith of 35.7°" in maps.assumptions
    np.testing.assert_array_equal(maps["lat"], dataset["lat"])


def test_a_file_that_xarray_holds_open_is_read(tmp_path):
    cube = xr.DataArray(VALUES, {"wavelength": CENTRES}, ("wavelength", "y", "x"))
    cube.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with xr.open_dataset(tmp_path / "a.nc", engine="h5netcdf"):
        np.testing.assert_array_equal(retrieval.open_scene(tmp_path / "a.nc"), VALUES)


def test_a_stack_of_sentinel_2_has_that_sensors_bands():
    named = xr.DataArray(reflectance(), {"band": SENTINEL_2}, ("band", "y", "x"))
    rough = {"center_wavelength": sensor_bands("s2a").wavelengths.round(-1) / 1000}
    rough["full_width_half_max"] = np.full(len(SENTINEL_2), 0.098)
    stack = named.assign_coords({name: ("band", values) for name, values in rough.items()})
    assert_same_maps(*(retrieval.invert(each, sun_zenith=SUN).compute() for each in (stack, named)))
