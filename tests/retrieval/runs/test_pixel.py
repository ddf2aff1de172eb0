import csv
import re

import numpy as np
import pytest
from PIL import Image
from rasterio import warp

from tests.scenes import (
    CENTRES,
    CRS,
    SUN,
    counts,
    read,
)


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
