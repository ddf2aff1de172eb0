"""Quality layers among the bands of images, tables and arrays."""

import numpy as np
import pytest
import rasterio
import rioxarray
from rasterio.enums import ColorInterp

import retrieval
from tests.scenes import SUN

from .stacks import LANDSAT, SENTINEL_2, SHAPE, facts_of, reflectance, stack, table

# Clear land, and then cloud, shadow, snow and water, from the producers' guides.
CODES = {
    "SCL": (4, 9, 3, 11, 6),
    "QA_PIXEL": (21824, 22280, 23888, 30048, 21952),
    "Fmask": (64, 66, 72, 144, 96),
}
MARKED = np.isin(np.arange(30), range(4)).reshape(SHAPE)


def marked(name):
    clear, *others = CODES[name]
    return np.append(others, [clear] * 26).reshape(1, *SHAPE)


@pytest.mark.parametrize(
    ("name", "gain", "offset"),
    [(name, gain, 0) for name in CODES for gain in (1, 1e-4)]
    + [("SCL", 1e-4, -0.1), ("QA_PIXEL", 2.75e-5, -0.2)],
)
def test_a_quality_band_masks_however_it_was_scaled(tmp_path, name, gain, offset):
    values = np.concatenate([reflectance(), marked(name) * gain + offset]).astype("f4")
    scene = retrieval.open_scene(stack(tmp_path / "a.tif", values, [*SENTINEL_2, name]))
    np.testing.assert_array_equal(scene.masked, MARKED)
    np.testing.assert_allclose(scene, reflectance(), atol=1e-6)


def test_a_table_and_an_array_are_masked_as_the_image_is(command, tmp_path):
    values = np.concatenate([reflectance("landsat-8"), marked("QA_PIXEL")])
    names = [*LANDSAT, "QA_PIXEL"]
    cube = rioxarray.open_rasterio(
        stack(tmp_path / "a.tif", values, names),
    ).chunk()
    np.testing.assert_array_equal(retrieval.invert(cube)["flags"] == 2, MARKED)
    rows = table(tmp_path / "a.csv", values, names, sun_zenith=SUN)
    for options, expected in (([], MARKED.ravel()), (["--no-product-masks"], False)):
        command("invert", rows, "-o", "r.csv", "--overwrite", *options)
        flags = np.genfromtxt("r.csv", delimiter=",", names=True)["flags"]
        np.testing.assert_array_equal(flags == 2, expected)


@pytest.mark.parametrize(("name", "value"), [("SCL", 4.37), ("QA_PIXEL", 22052.5), ("Fmask", 1)])
def test_an_unreadable_layer_is_named_and_no_mask_is_listed(command, tmp_path, name, value):
    values = np.concatenate([reflectance(), np.full((3, *SHAPE), value)])
    names = [*SENTINEL_2, name, "QA60", "MSK_CLDPRB"]
    facts = facts_of(command, stack(tmp_path / "a.tif", values, names))
    assert facts["masks"] == []
    assert f"{name} masks nothing" in facts["warnings"][0]
    assert "not used: QA60, MSK_CLDPRB" in facts["said"]


@pytest.mark.parametrize("declared", [True, False])
def test_an_alpha_band_is_a_mask_and_no_band(tmp_path, declared):
    alpha = np.where(MARKED, 0, 200 if declared else 255)[None]
    path = stack(tmp_path / "a.tif", np.concatenate([reflectance(), alpha]), None)
    with rasterio.open(path, "r+") as file:
        last = ColorInterp.alpha if declared else ColorInterp.undefined
        file.colorinterp = [*file.colorinterp[:-1], last]
    scene = retrieval.open_scene(path, sensor="sentinel-2a")
    np.testing.assert_array_equal(scene.masked, MARKED)
    np.testing.assert_allclose(scene, reflectance(), atol=1e-6)


def test_an_infrared_band_that_is_declared_alpha_stays_a_band(tmp_path):
    values = reflectance()[[0, 1, 2, 6]]
    path = stack(tmp_path / "a.tif", values, None, photometric="RGB", alpha="YES")
    np.testing.assert_allclose(retrieval.open_scene(path, sensor="s2a"), values, atol=1e-6)
