"""Bands are matched by name, wherever the names are."""

import json

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr

import retrieval
from benchmarks._harness import sensor_bands
from tests.scenes import CENTRES, SUN, assert_same_maps, braces, counts, write_envi, write_geotiff

from .stacks import SENTINEL_2, SHAPE, facts_of, reflectance, stack, table

COLOURS = [
    "blue",
    "Green",
    "red",
    "rededge1",
    "RedEdge2",
    "re3",
    "NIR",
    "nir08",
    "swir16",
    "SWIR_2",
]
ORDER = [8, 9, 0, 1, 2, 6, 3, 4, 5, 7]
BANDS = sensor_bands("sentinel-2a")


def in_tags(path, names, key):
    with rasterio.open(path, "r+") as file:
        for band, name in enumerate(names, 1):
            file.update_tags(band, **{key: name})
    return path


def in_stac(path, names):
    bands = [{"common_name": name} for name in names]
    path.with_suffix(".json").write_text(json.dumps({"properties": {"eo:bands": bands}}))
    return path


def in_vrt(path, names):
    bands = ""
    for band, name in enumerate(names, 1):
        source = stack(
            path.with_name(f"T33_{name}_{band % 2 + 1}0m.tif"),
            reflectance()[[ORDER[band - 1]]],
            None,
        )
        source = f"<SourceFilename relativeToVRT='1'>{source.name}</SourceFilename>"
        bands += (
            "<VRTRasterBand "
            f"dataType='Float64'><SimpleSource>{source}</SimpleSource></VRTRasterBand>"
        )
    size = f"rasterXSize='{SHAPE[1]}' rasterYSize='{SHAPE[0]}'"
    path.with_suffix(".vrt").write_text(f"<VRTDataset {size}>{bands}</VRTDataset>")
    return path.with_suffix(".vrt")


def in_file_tags(path, **tags):
    with rasterio.open(path, "r+") as file:
        file.descriptions = [f"Band {band}" for band in file.indexes]
        file.update_tags(**tags)
    return path


PLACES = {
    "descriptions": lambda path, names: stack(path, reflectance()[ORDER], names),
    "band tags": lambda path, names: in_tags(path, names, "DESCRIPTION"),
    "long_name": lambda path, names: in_file_tags(path, long_name=str(tuple(names))),
    "Band_1": lambda path, names: in_file_tags(
        path, **{f"Band_{band}": name for band, name in enumerate(names, 1)}
    ),
    "ENVI": lambda path, names: write_envi(
        path.with_name("b.bsq"),
        reflectance()[ORDER],
        wavelength=None,
        fwhm=None,
        band_names=braces(names),
    ),
    "STAC": in_stac,
    "VRT": in_vrt,
}


@pytest.mark.parametrize("names", [SENTINEL_2, COLOURS], ids=["numbers", "colours"])
@pytest.mark.parametrize("place", PLACES)
def test_names_are_found_and_matched(tmp_path, names, place):
    path = stack(tmp_path / "a.tif", reflectance()[ORDER], None)
    path = PLACES[place](path, [names[band] for band in ORDER])
    for options in ({}, {"sensor": "sentinel-2a"}):
        np.testing.assert_allclose(retrieval.open_scene(path, **options), reflectance(), atol=1e-6)


def test_arrays_and_tables_are_matched_by_name(command, tmp_path):
    names, values = [COLOURS[band] for band in ORDER], reflectance()[ORDER]
    expected = retrieval.invert(stack(tmp_path / "a.tif", reflectance())).compute()
    for cube in (
        xr.DataArray(values, {"band": names}, ("band", "y", "x")),
        rioxarray.open_rasterio(stack(tmp_path / "b.tif", values, names))[::-1],
    ):
        assert_same_maps(retrieval.invert(cube, sun_zenith=SUN).compute(), expected)
    command("invert", table(tmp_path / "a.csv", values, names, sun_zenith=SUN), "-o", "r.csv")
    lai = np.genfromtxt("r.csv", delimiter=",", names=True)["lai_mean"]
    np.testing.assert_allclose(lai, expected["lai"][0].values.ravel(), rtol=0.2)


@pytest.mark.parametrize("names", [SENTINEL_2, COLOURS, [f"{c} nm" for c in BANDS.wavelengths]])
def test_a_list_that_contradicts_the_names_is_refused(refused, tmp_path, names):
    path = stack(tmp_path / "a.tif", reflectance()[ORDER], [names[band] for band in ORDER])
    np.savetxt(tmp_path / "sorted.txt", BANDS.wavelengths)
    np.savetxt(tmp_path / "right.txt", BANDS.wavelengths[ORDER] + 1)
    assert f"named {names[8]} in a.tif cannot" in refused(
        "info", path, "--wavelengths", "sorted.txt"
    )
    scene = retrieval.open_scene(path, wavelengths=tmp_path / "right.txt")
    np.testing.assert_allclose(scene, reflectance(), atol=1e-6)


def test_response_curves_meet_their_bands_by_colour(tmp_path):
    curves = np.column_stack([np.arange(400, 2501), BANDS.curves.T])
    np.savetxt(
        tmp_path / "srf.csv", curves, "%g", ",", header=",".join(["nm", *SENTINEL_2]), comments=""
    )
    path = stack(tmp_path / "a.tif", reflectance()[ORDER], [COLOURS[band] for band in ORDER])
    scene = retrieval.open_scene(path, srf=tmp_path / "srf.csv")
    np.testing.assert_allclose(scene, reflectance(), atol=1e-6)


def test_unknown_names_are_not_passed_over(command, tmp_path):
    path = stack(tmp_path / "a.tif", reflectance()[[0, 1, 2, 6]], ["blau", "grün", "rot", "IR"])
    assert "blau" in facts_of(command, path, "--sensor", "s2a")["warnings"][0]


@pytest.mark.parametrize("stale", ["450", braces(CENTRES[:5])])
def test_stale_tags_yield_to_the_names_and_to_a_list(tmp_path, stale):
    tags = {"wavelength": stale, "fwhm": "12", "bbl": "0"}
    named = write_geotiff(
        tmp_path / "a.tif", counts(), [], tags=tags, names=[f"{c} nm" for c in CENTRES]
    )
    np.testing.assert_array_equal(retrieval.open_scene(named).wavelength, CENTRES)
    np.savetxt(tmp_path / "list.txt", CENTRES)
    unnamed = write_geotiff(tmp_path / "b.tif", counts(), [], tags=tags)
    scene = retrieval.open_scene(unnamed, wavelengths=tmp_path / "list.txt")
    np.testing.assert_array_equal(scene.wavelength, CENTRES)


def test_a_run_that_mostly_fits_poorly_says_so_with_the_cause(command, tmp_path):
    run = "--sensor", "sentinel-2a", "--overwrite", "--quiet"
    path = stack(tmp_path / "a.tif", reflectance()[[0, 1, 2, 6, 3, 4, 5, 7, 8, 9]], None)
    said = command("invert", path, "-o", "maps", *run).err
    assert said.startswith("Warning: 100% of the inverted spectra fit poorly")
    assert "They would fit with another band order" in said
    assert "another band order" in (tmp_path / "maps/report.html").read_text()
    with pytest.warns(UserWarning, match="another band order"):
        retrieval.invert(path, sensor="sentinel-2a").compute()
    rows = table(tmp_path / "a.csv", reflectance() / 10, sun_zenith=SUN)
    assert "another --scale" in command("invert", rows, "-o", "r.csv", *run).err
    assert command("invert", stack(path, reflectance(), None), "-o", "maps", *run).err == ""
