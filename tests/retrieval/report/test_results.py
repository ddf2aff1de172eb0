"""Seeing and carrying on with results: the report, one pixel, exports, and the folder in Python."""

import base64
import csv
import io
import json
import re
import shlex
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from PIL import Image
from prosail_retrieval_cli._main import main
from rasterio import warp
from rasterio.transform import Affine

import retrieval
from tests.scenes import (
    CENTRES,
    CRS,
    SUN,
    TRANSFORM,
    assert_same_folders,
    counts,
    read,
    write_geotiff,
)

NO_DATA, WATER, GAP = (0, 0), (0, 1), (0, 2)


def spoilt_counts():
    values = counts()
    values[:, *NO_DATA] = -9999
    values[:, *WATER] = np.linspace(500, 10, len(values))
    values[3, *GAP] = -9999
    return values


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    scene = write_geotiff(folder / "scene.tif", spoilt_counts())
    with pytest.raises(SystemExit, match="0"):
        main(["invert", str(scene), "-o", str(folder / "maps"), "--sun-zenith", str(SUN)])
    return folder


@pytest.fixture
def maps(finished, tmp_path):
    return shutil.copytree(finished / "maps", tmp_path / "maps")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.tags, self.text = path.read_text("utf-8"), [], ""
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def picture(self, label):
        (address,) = (each["src"] for _, each in self.tags if each.get("alt") == label)
        return np.array(Image.open(io.BytesIO(base64.b64decode(address.split(",")[1]))))

    def narrowing(self, name):
        return re.search(f'id="narrowing-{name}".*?</tr>', self.source, re.DOTALL)[0]


def test_the_report_shows_the_maps_and_marks_those_that_repeat_the_prior(maps):
    page, flags = Page(maps / "report.html"), read(maps / "flags.tif")[0]
    trusted = flags & 15 == 0
    for band, statistic in enumerate(("mean", "sd")):
        levels, values = page.picture(f"lai, {statistic}"), read(maps / "lai.tif")[band]
        assert np.corrcoef(levels[trusted], values[trusted])[0, 1] > 0.99
        assert levels[NO_DATA] == levels[WATER] > levels[trusted].max()
    assert "repeats its prior" in page.narrowing("hspot")
    assert "<mark>" not in page.narrowing("lai")
    assert "a nadir view was assumed" in page.text
    assert "Doubtful" not in page.text
    addresses = [each[key] for _, each in page.tags for key in ("src", "href") if key in each]
    assert all(address.startswith(("data:image/png", "#")) for address in addresses)


def test_the_report_is_rebuilt_from_the_folder_alone(command, refused, maps):
    original = (maps / "report.html").read_bytes()
    (maps / "report.html").unlink()
    command("report", maps)
    assert (maps / "report.html").read_bytes() == original
    (maps / "report_data.npz").write_bytes(b"PK")
    assert "damaged" in refused("report", maps)
    assert "no finished run" in refused("report", maps.parent)


def test_the_report_escapes_names_and_its_command_reproduces_the_run(command, tmp_path):
    name = "<img src=x onerror='a'> & {{7*7}} $x$.tif"
    write_geotiff(tmp_path / name, counts())
    options = ["--window", 1, 2, 4, 5, "--exclude", "440-460", "--exclude", "2000-2150"]
    command("invert", name, "-o", "a", "--sun-zenith", SUN, "--no-sharing", "--seed", 3, *options)
    page = Page(tmp_path / "a" / "report.html")
    assert name in page.text
    assert not any("onerror" in attributes for _, attributes in page.tags)
    rows, cols = np.array(re.findall(r"Row (\d+), column (\d+)", page.text), int).T
    assert set(rows) <= {1, 2, 3, 4}
    assert set(cols) <= {2, 3, 4, 5, 6}
    words = shlex.split(re.search("prosail-retrieval invert .*", page.text)[0])
    (tmp_path / "a").rename(tmp_path / "first")
    command(*words[1:])
    assert_same_folders(tmp_path / "first", tmp_path / "a")


def test_the_report_names_a_bad_band(command, tmp_path):
    command("simulate", "-o", "clean.tif", "--height", 8, "--width", 8)
    scene = retrieval.open_scene("clean.tif").compute()
    band = int(np.abs(scene.wavelength.values - 1650).argmin())
    scene[band] += 0.06
    write_geotiff(
        tmp_path / "a.tif", scene.values, scene.wavelength.values, scene.fwhm.values, None
    )
    command("invert", "a.tif", "-o", "maps", "--sun-zenith", float(scene.sun_zenith))
    ((low, high),) = re.findall(r"--exclude (\d+)-(\d+)", Page(tmp_path / "maps/report.html").text)
    assert int(low) <= scene.wavelength[band] <= int(high)


def test_the_report_of_a_large_scene_has_small_pictures(command, tmp_path):
    values = np.full((len(CENTRES), 30, 2000), -9999, np.int16)
    values[:, :6, 1000:1007] = counts()
    command("invert", write_geotiff(tmp_path / "a.tif", values), "-o", "maps", "--sun-zenith", SUN)
    assert Page(tmp_path / "maps" / "report.html").picture("lai, mean").shape == (6, 400)


def test_a_folder_opens_as_the_dataset_that_python_gives(finished):
    opened = retrieval.open_maps(finished / "maps")
    assert all(each.chunks for each in opened.values())
    assert (opened.rio.crs, opened.rio.transform()) == (CRS, TRANSFORM)
    xr.testing.assert_identical(opened, retrieval.invert(finished / "scene.tif", sun_zenith=SUN))


def test_a_damaged_folder_is_refused(maps):
    shutil.copy(maps / "flags.tif", maps / "cab.tif")
    with pytest.raises(retrieval.InputError, match=r"cab\.tif is not the file"):
        retrieval.open_maps(maps)
    (maps / "cab.tif").unlink()
    with pytest.raises(retrieval.InputError, match=r"cab\.tif is missing"):
        retrieval.open_maps(maps)


def test_geotiff_exports(command, maps):
    lai, cab, flags = (read(maps / f"{name}.tif") for name in ("lai", "cab", "flags"))
    command("export", maps, "-o", "lai.tif", "--variable", "lai")
    with rasterio.open("lai.tif") as file:
        assert (file.crs, file.transform, file.units) == (CRS, TRANSFORM, ("m²/m²",))
        assert np.isnan(file.nodata)
        np.testing.assert_array_equal(file.read(), lai[:1])

    chosen = "--variable", "cab,lai", "--variable", "flags", "--statistic", "q95,sd"
    command("export", maps, "-o", "stack.tif", *chosen)
    with rasterio.open("stack.tif") as file:
        assert file.descriptions == ("cab_q95", "cab_sd", "lai_q95", "lai_sd", "flags")
        np.testing.assert_array_equal(file.read(), [cab[5], cab[1], lai[5], lai[1], flags[0]])

    again = "export", maps, "-o", "lai.tif", "--variable", "lai", "--overwrite", "--drop-flagged"
    command(*again)
    assert np.isfinite(lai[0][GAP])
    np.testing.assert_array_equal(read("lai.tif"), np.where(flags, np.nan, lai[:1]))
    command(*again, "--keep-flag", "bands-missing")
    assert read("lai.tif")[0][GAP] == lai[0][GAP]


@pytest.mark.parametrize("name", ["all.nc", "all.zarr"])
def test_netcdf_and_zarr_exports(command, refused, maps, name):
    expected, engine = retrieval.open_maps(maps), "h5netcdf" if name == "all.nc" else "zarr"
    command("export", maps, "-o", name)
    with xr.open_dataset(name, decode_coords="all", engine=engine) as exported:
        xr.testing.assert_equal(exported, expected)
        assert (exported.rio.crs, exported.rio.transform()) == (CRS, TRANSFORM)
        assert exported["cab"].attrs["units"] == "µg/cm²"
        assert exported["flags"].dtype == np.uint8
        assert exported["x"].attrs["standard_name"] == "projection_x_coordinate"
        assert exported["spatial_ref"].attrs["grid_mapping_name"] == "transverse_mercator"
    if name == "all.nc":
        with rasterio.open(f"netcdf:{name}:lai") as file:
            assert (file.crs, file.transform) == (CRS, TRANSFORM)
            np.testing.assert_array_equal(file.read(), expected["lai"])

    assert "--overwrite" in refused("export", maps, "-o", name)
    command("export", maps, "-o", name, "--overwrite", "--variable", "lai", "--drop-flagged")
    with xr.open_dataset(name, decode_coords="all", engine=engine) as exported:
        assert (list(exported), exported.rio.crs) == (["lai"], CRS)
        xr.testing.assert_equal(exported["lai"], expected["lai"].where(expected["flags"] == 0))


def test_exports_keep_a_rotated_grid(command, tmp_path):
    transform = Affine(28, 10, 400_000, 10, -28, 5_800_020)
    scene = write_geotiff(tmp_path / "a.tif", counts(), transform=transform)
    command("invert", scene, "-o", "maps", "--sun-zenith", SUN)
    command("export", "maps", "-o", "out.tif")
    command("export", "maps", "-o", "out.nc")
    assert rioxarray.open_rasterio("out.tif").rio.transform() == transform
    with xr.open_dataset("out.nc", decode_coords="all") as exported:
        assert exported.rio.transform() == transform


def test_wrong_exports_are_refused(refused, maps, tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    for arguments, cause in (
        (["-o", "a.tif", "--variable", "leaf"], "use n, cab"),
        (["-o", "a.tif", "--statistic", "median"], "q50"),
        (["-o", "a.tif", "--keep-flag", "low-ess"], "--drop-flagged"),
        (["-o", "a.png"], ".tif, .nc or .zarr"),
        (["-o", maps / "lai.tif", "--overwrite"], "also an input"),
        (["-o", "mine.zarr", "--overwrite"], "is a folder"),
    ):
        assert cause in refused("export", maps, *arguments)


def test_one_pixels_draws_agree_with_the_maps(command, finished, tmp_path):
    (lon,), (lat,) = warp.transform(CRS, "EPSG:4326", [400_000 + 4.5 * 30], [5_800_020 - 2.5 * 30])
    asked = "pixel", finished / "scene.tif", "--sun-zenith", SUN, "--draws", "draws.csv"
    out = command(*asked, "--lon", lon, "--lat", lat, "-o", "figure.png").out
    assert "row 2, column 4" in out
    assert np.array(Image.open("figure.png")).std() > 10
    with (tmp_path / "draws.csv").open() as file:
        draws = {
            name: np.array(values, float) for name, *values in zip(*csv.reader(file), strict=True)
        }
    assert draws["weight"].sum() == pytest.approx(1)
    assert 1 / np.sum(draws["weight"] ** 2) > 1000
    for name in ("lai", "cab", "fapar"):
        mean, sd = read(finished / "maps" / f"{name}.tif")[:2, 2, 4].tolist()
        printed = float(re.search(rf"^{name} \D+([\d.]+)", out, re.MULTILINE)[1])
        assert draws["weight"] @ draws[name] == pytest.approx(mean, abs=0.3 * sd)
        assert draws["weight"] @ draws[name] == pytest.approx(printed, rel=2e-3)


def test_a_skipped_pixel_a_tables_row_and_another_method_can_be_seen(command, finished, tmp_path):
    asked = "--sun-zenith", SUN, "--overwrite", "-o", "figure.svg", "--variable"
    out = command("pixel", finished / "scene.tif", "--row", 0, "--col", 1, *asked, "lai").out
    assert "not vegetation" in out
    table = np.vstack([CENTRES, counts()[:, 0, :2].T / 1e4])
    np.savetxt(tmp_path / "a.csv", table, "%g", ",")
    out = command("pixel", "a.csv", "--row", 1, "--method", "amis", *asked, "lai,ccc").out
    assert "spectrum 1" in out


def test_wrong_pixels_are_refused(refused, finished):
    for arguments, cause in (
        (["--row", 6, "--col", 0], "from 0 to 5"),
        (["--row", 0, "--col", -1], "outside"),
        (["--row", 0, "--col", 0], "no data"),
        (["--row", 1], "--row and --col"),
        (["--lon", 52, "--lat", 13], "centre is at --lon 13.5"),
        (["--row", 1, "--col", 1, "--variable", "x"], "use n, cab"),
    ):
        asked = "pixel", finished / "scene.tif", "--sun-zenith", SUN, "-o", "figure.png"
        assert cause in refused(*asked, *arguments)


def test_the_record_lists_the_report(maps):
    files = json.loads((maps / "run.json").read_text("utf-8"))["files"]
    assert {*files, "run.json"} == {path.name for path in maps.iterdir()} >= {"report.html"}
