"""Angles in any unit and under any customary name."""

import json

import numpy as np
import pytest
import xarray as xr

import retrieval
from tests.scenes import SUN, assert_same_maps

from .stacks import SENTINEL_2, SHAPE, facts_of, reflectance, stack, table

ANGLES = ("sun_zenith", "view_zenith", "relative_azimuth")
DEGREES = np.array([40.0, 8.0, 110.0])
FORMS = {
    "Earth Engine": {
        "MEAN_SOLAR_ZENITH_ANGLE": 40,
        "MEAN_SOLAR_AZIMUTH_ANGLE": 160,
        "MEAN_INCIDENCE_ZENITH_ANGLE_B8A": 8,
        "MEAN_INCIDENCE_AZIMUTH_ANGLE_B8A": 50,
    },
    "radians": dict(zip(("sza_rad", "vza (radians)", "raa_rad"), np.radians(DEGREES), strict=True)),
    "cosines": dict(zip(("cosSZA", "cos_vza", "cosRAA"), np.cos(np.radians(DEGREES)), strict=True)),
    "hundredths": {"SZA": 4000, "VZA": 800, "SAA": 16000, "VAA": 5000},
    "elevation": {"sun_elevation": 5000, "SensorZenith": 800, "relative_azimuth": -11000},
}


def as_bands(folder, angles):
    layers = np.broadcast_to(np.reshape(list(angles.values()), (-1, 1, 1)), (len(angles), *SHAPE))
    values = np.concatenate([reflectance(), layers])
    return stack(folder / "a.tif", values, [*SENTINEL_2, *angles], tags={})


def as_tags(folder, angles):
    return stack(folder / "a.tif", reflectance(), tags=angles)


def as_columns(folder, angles):
    return table(folder / "a.csv", reflectance(), **angles)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("write", [as_bands, as_tags, as_columns])
def test_angles_become_degrees(command, tmp_path, write, form):
    facts = facts_of(command, write(tmp_path, FORMS[form]))
    assert [facts[name] for name in ANGLES] == pytest.approx(DEGREES, abs=1e-3)
    assert ("hundredths" in facts["said"]) == (form in ("hundredths", "elevation"))


@pytest.mark.parametrize("write", [as_bands, as_tags, as_columns])
@pytest.mark.parametrize("name", ["sun_zenith", "sun_elevation"])
def test_undeclared_radians_are_refused_with_cures_that_work(
    command, refused, tmp_path, write, name
):
    path = write(tmp_path, {name: 0.7, "view_zenith": 0.1})
    assert "--sun-zenith and --view-zenith" in refused("info", path)
    assert "give --view-zenith." in refused("info", path, "--sun-zenith", 40)
    assert facts_of(command, path, "--sun-zenith", 40, "--view-zenith", 5)["view_zenith"] == 5
    facts = facts_of(command, write(tmp_path, {f"{name}_deg": 0.7}))
    assert facts["sun_zenith"] == pytest.approx(0.7 if name == "sun_zenith" else 89.3)


def test_radians_beside_degrees_are_doubted(command, tmp_path):
    for angles in ({"sza": 0.7, "raa": 110}, {"sza": 40, "vza": 8, "raa": 1.9}):
        assert "radians" in facts_of(command, as_columns(tmp_path, angles))["warnings"][0]
    assert "40.1" in facts_of(command, as_tags(tmp_path, {}), "--sun-zenith", 0.7)["warnings"][0]


def test_a_view_angle_for_each_band_is_averaged(command, tmp_path):
    angles = {"MEAN_SOLAR_ZENITH_ANGLE": 40, "MEAN_SOLAR_AZIMUTH_ANGLE": 110}
    for band, zenith, azimuth in (("B2", 7, 355), ("B3", 9, 5)):
        angles[f"MEAN_INCIDENCE_ZENITH_ANGLE_{band}"] = zenith
        angles[f"MEAN_INCIDENCE_AZIMUTH_ANGLE_{band}"] = azimuth
    facts = facts_of(command, as_columns(tmp_path, angles))
    assert [facts[name] for name in ANGLES] == pytest.approx(DEGREES)


def test_a_lazy_arrays_angles_are_checked_when_it_is_computed():
    def inverted(sun):
        coordinates = {"band": SENTINEL_2, "sza": (("y", "x"), np.full(SHAPE, sun))}
        cube = xr.DataArray(reflectance(), coordinates, ("band", "y", "x")).chunk()
        return retrieval.invert(cube).compute()

    with pytest.raises(retrieval.InputError, match="not to be in degrees"):
        inverted(0.6)
    with pytest.warns(UserWarning, match="hundredths"):
        assert_same_maps(inverted(100 * SUN), inverted(SUN))


@pytest.mark.parametrize("zenith", ["incidence_angle", "off_nadir"])
def test_how_stacs_view_angles_were_taken_is_announced(command, tmp_path, zenith):
    view = {"sun_elevation": 50, "sun_azimuth": 160, "azimuth": 50, "off_nadir": 7, zenith: 8}
    properties = {f"view:{key}": value for key, value in view.items()}
    (tmp_path / "a.json").write_text(json.dumps({"properties": properties}))
    facts = facts_of(command, as_tags(tmp_path, {}))
    assert [facts[name] for name in ANGLES] == pytest.approx(DEGREES)
    assert "view:azimuth was taken to point from the ground" in facts["said"]
    assert f"view:{zenith} was taken for the view zenith" in facts["said"]


def test_hls_is_seen_from_nadir_under_its_own_sun(command, tmp_path):
    tags = {"MEAN_SUN_ZENITH_ANGLE": 25, "MEAN_VIEW_ZENITH_ANGLE": 8, "NBAR_SOLAR_ZENITH": 28}
    facts = facts_of(command, as_tags(tmp_path, tags))
    assert (facts["sun_zenith"], facts["view_zenith"]) == (28, 0)
