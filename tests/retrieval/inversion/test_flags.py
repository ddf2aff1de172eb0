import numpy as np
import pytest

import retrieval
from benchmarks import _harness as harness
from benchmarks._peers import package_spectrum
from benchmarks.calibration import SMALLER_ERRORS
from prosail_emulation import Bands
from retrieval import Flag
from retrieval.config._loading import load_config
from retrieval.inversion import build_inverter
from tests.scenes import CENTRES, SUN, TYPICAL, WIDTHS, counts, maps_of, write_geotiff

BANDS = Bands(CENTRES, WIDTHS)


def canopy(**change):
    return BANDS.resample(package_spectrum(list((TYPICAL | change).values()), (SUN, 0, 0)))


def test_bad_pixels_are_flagged_and_stop_nothing(tmp_path):
    values = counts().astype(np.float32) / 10_000
    for col, bad in enumerate([np.nan, np.inf, -np.inf, 0, 1e30, -9999, 0.3]):
        values[:, 0, col] = bad
    values[:, 1, 0] *= 1e4
    values[3:, 1, 1] = np.nan
    for col, bad in enumerate([np.nan, np.inf, 50, -9999]):
        values[5, 2, col] = bad
    values[:, 3, 0] = np.random.default_rng(0).uniform(-0.2, 1.4, len(values))
    maps = maps_of(
        write_geotiff(tmp_path / "a.tif", values, scale=None), sun_zenith=SUN, min_ndvi=-1
    )
    flags = maps["flags"].values
    assert (flags[0] == Flag.NO_DATA).all()
    assert (flags[1, :2] == Flag.NO_DATA).all()
    assert (flags[2, :4] == Flag.BANDS_MISSING).all()
    assert flags[3, 0] & Flag.POOR_FIT
    assert not flags[4:].any()
    assert (maps["canopy_type"].values == (flags != Flag.NO_DATA)).all()
    for name in set(maps) - {"flags", "canopy_type"}:
        assert (np.isnan(maps[name].values) == (flags == Flag.NO_DATA)).all(), name


def test_poor_fit_catches_water_roofs_and_cloud():
    def shaped(*points):
        return np.interp(CENTRES, [400, 550, 700, 900, 1600, 2300], points)

    surfaces = {
        "water": shaped(0.03, 0.05, 0.03, 0.01, 0.002, 0.001),
        "grey roof": shaped(0.13, 0.15, 0.16, 0.16, 0.15, 0.14),
        "cloud": shaped(0.8, 0.8, 0.8, 0.79, 0.55, 0.35),
        "thin cloud": 0.5 * shaped(0.8, 0.8, 0.8, 0.79, 0.55, 0.35) + 0.5 * canopy(),
        "crop": canopy(),
        "dark wood": 0.6 * canopy(lai=5),
        "bare soil": canopy(lai=0),
    }
    inverter = build_inverter(BANDS, load_config(min_ndvi=-1))
    flags = harness.invert_spectra(inverter, np.array(list(surfaces.values())))["flags"]
    assert list(flags) == [Flag.POOR_FIT] * 4 + [0] * 3


def test_values_beyond_the_priors_bound_are_flagged():
    parameters = {"lai": {"min": 0, "max": 1}, "cab": {"min": 0, "max": 60}}
    inverter = build_inverter(BANDS, load_config(SMALLER_ERRORS | {"parameters": parameters}))
    spectra = np.array([canopy(lai=4), canopy(lai=0.4, cab=20)])
    assert list(harness.invert_spectra(inverter, spectra)["flags"] & Flag.AT_UPPER_BOUND) == [32, 0]


@pytest.mark.parametrize(
    ("name", "sun"),
    [("enmap_potsdam_mosaic.tif", 33), ("HyMap02_Berlin_Urban_Gradient_2009.bsq", 41.9)],
)
def test_real_water_is_flagged_and_real_vegetation_is_not(data, name, sun):
    scene = retrieval.open_scene(data / "images" / name)
    maps = maps_of(scene, sun_zenith=sun)
    red, infrared = (scene.sel(wavelength=nm, method="nearest").values for nm in (665, 850))
    flagged = maps["flags"].values & (Flag.NOT_VEGETATION | Flag.POOR_FIT) != 0
    green = (infrared > 5 * red) & (infrared > 0.15)
    assert flagged[(infrared < 0.04) & (infrared > 0)].mean() > 0.99
    water = (infrared < 0.03) & (infrared > 0)
    assert (maps["flags"].values[water] & Flag.NOT_VEGETATION != 0).mean() > 0.99
    assert flagged[green].mean() < 0.01
    lai = maps["lai"].sel(statistic="mean").values
    assert np.median(lai[green]) > 4 * np.nanmedian(lai[infrared < 1.5 * red])


def test_the_fit_to_a_real_tile_is_close_and_not_dark(data):
    bands, spectra = harness.real_spectra(harness.TILE)
    inverter = build_inverter(bands, harness.classic_config())
    results = harness.invert_spectra(inverter, spectra)
    fitted = inverter.emulator.predict(**{n: results[f"{n}_map"] for n in TYPICAL}, sun_zenith=SUN)
    np.testing.assert_allclose(
        results["rmse"], np.sqrt(((fitted - spectra) ** 2).mean(1)), atol=1e-5
    )
    assert np.median(results["rmse"]) <= 0.015
    assert fitted.mean() / spectra.mean() == pytest.approx(1, abs=0.03)
