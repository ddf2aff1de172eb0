"""Angles, masks and windows."""

import datetime
import json

import numpy as np
import pytest
from rasterio import warp
from rasterio.transform import Affine

import retrieval
from retrieval import Flag, InputError
from retrieval.scene._sun import sun_position
from tests.scenes import CRS, SUN, TRANSFORM, assert_same_maps, counts, maps_of, write_geotiff


@pytest.fixture
def scene(tmp_path):
    return write_geotiff(tmp_path / "scene.tif", counts())


def write_layers(path, values, **profile):
    return write_geotiff(path, np.asarray(values, np.float32), centres=[], scale=None, **profile)


def in_degrees(x, y):
    return [each[0] for each in warp.transform(CRS, "EPSG:4326", [x], [y])]


def test_the_suns_position_matches_nrels_example():
    # Reda and Andreas (2004), Table A5.1; their zenith of 50.112 includes 0.016 of refraction.
    time = datetime.datetime.fromisoformat("2003-10-17T12:30:30-07:00")
    assert sun_position(time, -105.1786, 39.742476) == pytest.approx((50.128, 194.340), abs=0.02)


def test_angles_for_each_pixel_reach_the_model(scene, tmp_path):
    angles = np.zeros((3, 6, 7))
    angles[:, :3], angles[:, 3:] = (
        np.reshape([SUN, 0, 0], (3, 1, 1)),
        np.reshape([60, 25, 200], (3, 1, 1)),
    )
    angles[0, 0, 0] = np.nan
    opened = retrieval.open_scene(scene, geometry=write_layers(tmp_path / "angles.tif", angles))
    maps = maps_of(opened, sharing=False)["chi2"]
    first = maps_of(scene, sun_zenith=SUN, sharing=False)["chi2"]
    second = maps_of(scene, sun_zenith=60, view_zenith=25, relative_azimuth=160, sharing=False)[
        "chi2"
    ]
    np.testing.assert_array_equal(maps[1:3], first[1:3])
    np.testing.assert_array_equal(maps[3:], second[3:])
    assert (first != second).all()
    assert np.isnan(maps[0, 0])


def test_an_option_beats_the_files_angles(tmp_path):
    path = write_geotiff(tmp_path / "a.tif", counts(), tags={"sun_zenith": 50, "view_zenith": 7})
    opened = retrieval.open_scene(path, sun_zenith=20)
    assert (opened.sun_zenith, opened.view_zenith) == (20, 7)


def test_a_mask_may_lie_on_any_grid_or_be_polygons(scene, tmp_path):
    wanted = np.zeros((6, 7), bool)
    wanted[2:4, 2:6] = True
    west, north = in_degrees(400_060, 5_799_960)
    east, south = in_degrees(400_180, 5_799_900)
    ring = [[west, north], [east, north], [east, south], [west, south], [west, north]]
    polygon = {
        "type": "Feature",
        "properties": {},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    (tmp_path / "mask.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [polygon]})
    )
    degrees = Affine(east - west, 0, west, 0, south - north, north)
    for mask in (
        tmp_path / "mask.geojson",
        write_layers(tmp_path / "same.tif", [np.where(wanted, 7, 255)], nodata=255),
        write_layers(tmp_path / "bare.tif", [wanted], crs=None, transform=None),
        write_layers(
            tmp_path / "coarse.tif",
            [[[0, 0, 0], [0, 1, 1]]],
            transform=Affine(60, 0, 400_000, 0, -60, TRANSFORM.f),
        ),
        write_layers(tmp_path / "degrees.tif", [[[1]]], crs="EPSG:4326", transform=degrees),
    ):
        maps = maps_of(retrieval.open_scene(scene, mask=mask), sun_zenith=SUN)
        np.testing.assert_array_equal(maps["flags"], np.where(wanted, 0, Flag.MASKED), mask.name)
        np.testing.assert_array_equal(np.isfinite(maps["ess"]), wanted)


def test_masks_that_cannot_be_placed_are_refused(scene, tmp_path, refused):
    with pytest.raises(InputError, match="cannot be matched"):
        retrieval.open_scene(
            scene, mask=write_layers(tmp_path / "a.tif", [[[1]]], crs=None, transform=None)
        )
    ring = [[4e5, 5.8e6], [5e5, 5.8e6], [5e5, 5e6], [4e5, 5.8e6]]
    (tmp_path / "metres.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    with pytest.raises(InputError, match="not longitude and latitude"):
        retrieval.open_scene(scene, mask=tmp_path / "metres.geojson")
    nowhere = write_layers(tmp_path / "b.tif", np.zeros((1, 6, 7)))
    assert "check --mask" in refused(
        "invert", scene, "-o", "maps", "--sun-zenith", SUN, "--mask", nowhere
    )


def test_a_window_and_bounds_choose_the_same_pixels(scene):
    expected = maps_of(retrieval.open_scene(scene)[:, 2:4, 2:6], sun_zenith=SUN)
    for choice in (
        {"window": (2, 2, 2, 4)},
        {"bounds": (400_060, 5_799_900, 400_180, 5_799_960)},
        {"bounds": (*in_degrees(400_070, 5_799_910), *in_degrees(400_170, 5_799_950))},
    ):
        maps = maps_of(retrieval.open_scene(scene, **choice), sun_zenith=SUN)
        assert_same_maps(maps, expected)
        np.testing.assert_array_equal(maps.x, expected.x)


def test_a_lone_field_in_a_large_empty_scene_is_found(command, tmp_path):
    values = np.zeros((24, 300, 300), np.int16)
    values[:, 294:, :7] = counts()
    write_geotiff(tmp_path / "a.tif", values, scale=None, tiled=True, compress="deflate")
    assert (
        "Inverted 42 of 90,000" in command("invert", "a.tif", "-o", "maps", "--sun-zenith", SUN).err
    )
