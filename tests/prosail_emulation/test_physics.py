import numpy as np
import prosail
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks._peers import package_spectrum
from prosail_emulation import Bands, ModelInputError, Prosail
from prosail_emulation.inputs._parameters import ANGLES, Samples
from prosail_emulation.physics._model import run_model
from prosail_emulation.physics._optics import PAR_COUNT
from tests.scenes import TYPICAL

BOX = {"n": (1, 3.2), "cab": (0, 110), "car": (0, 30), "ant": (0, 12), "cbrown": (0, 2)}
BOX |= {"cw": (0, 0.06), "cm": (1e-6, 0.04), "lai": (0, 12), "ala": (0, 90), "hspot": (0, 1)}
BOX |= {"rsoil": (0, 1.9), "psoil": (0, 1)}
MODELS = {leaf: Prosail(leaf=leaf) for leaf in ("prospect-d", "prospect-5")}


def steps(low, high):
    """A fine grid with its ends; the package itself loses its digits at 1e-12 from a limit."""
    return st.integers(0, 10_000).map(lambda step: low + (high - low) * step / 10_000)


@settings(max_examples=500)
@given(
    st.fixed_dictionaries({name: steps(*limits) for name, limits in BOX.items()}),
    st.tuples(steps(0, 89.9), steps(0, 89.9), steps(0, 180)),
    st.sampled_from(list(MODELS)),
)
def test_agrees_with_the_prosail_package(values, angles, leaf):
    values["ant"] *= leaf == "prospect-d"
    ours = MODELS[leaf].predict(**values, **dict(zip(ANGLES, angles, strict=True)))
    with np.errstate(all="ignore"):
        theirs = package_spectrum([values[name] for name in BOX], angles, leaf)
    assert np.isfinite(ours).all()
    known = np.isfinite(theirs)
    # At grazing angles reflectance factors reach hundreds, beyond single precision's 1e-5.
    assert (np.abs(ours - theirs) <= np.maximum(1e-5, 1e-6 * theirs))[known].all()


@pytest.mark.parametrize("sky", [0.3, 1.0, "clear-sky"])
def test_sky_light_mixes_the_packages_two_reflectances(sky):
    ours = Prosail(diffuse_fraction=sky).predict(**TYPICAL, sun_zenith=50, view_zenith=10)
    theirs = package_spectrum(list(TYPICAL.values()), (50, 10, 0), sky=sky)
    lit = prosail.spectral_lib.light.es > 0.02
    np.testing.assert_allclose(ours[lit], theirs[lit], atol=1e-5)


def test_is_finite_and_continuous_where_the_package_is_not():
    model, clear = Prosail(), TYPICAL | {"cw": 0, "cm": 0}
    with np.errstate(all="ignore"):
        assert np.isnan(package_spectrum(list(clear.values()), (30, 0, 0))).any()
    nearly_clear = package_spectrum(list((clear | {"cm": 1e-10}).values()), (30, 0, 0))
    np.testing.assert_allclose(model.predict(**clear, sun_zenith=30), nearly_clear, atol=1e-5)
    beside = model.predict(**TYPICAL, sun_zenith=30, view_zenith=30 + np.logspace(-14, -7, 8))
    hot_spot = package_spectrum(list(TYPICAL.values()), (30, 30, 0))
    assert np.abs(beside - hot_spot).max() < 1e-5


def test_relative_azimuth_is_folded():
    spectra = Prosail().predict(
        **TYPICAL, sun_zenith=30, view_zenith=30, relative_azimuth=[90, -90, 270, 450, 45]
    )
    assert (spectra[:4] == spectra[0]).all()
    assert np.abs(spectra[4] - spectra[0]).max() > 0.005


def test_absorptance_and_cover_follow_from_the_packages_fluxes():
    n, cab, car, _, cbrown, cw, cm, lai, ala, hspot, rsoil, psoil = TYPICAL.values()
    fluxes = prosail.run_prosail(
        *(n, cab, car, cbrown, cw, cm, lai, ala, hspot, 40, 0, 0),
        **{"rsoil": rsoil, "psoil": psoil, "prospect_version": "D", "factor": "ALLALL"},
    )
    tss, too, _, rdd, _, _, tsd = fluxes[:7]
    soil = np.mean(prosail.spectral_lib.soil, axis=0)
    absorbed = 1 - fluxes[13] - (1 - soil) * (tss + tsd) / (1 - soil * rdd)
    outputs = run_model(
        Prosail(), Samples.from_names(TYPICAL | {"sun_zenith": 40}), absorbing=PAR_COUNT
    )
    np.testing.assert_allclose(outputs.absorptance[0], absorbed[:PAR_COUNT], atol=1e-5)
    assert outputs.cover[0] == pytest.approx(1 - too, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sun_zenith": 90}, "below the horizon"),
        ({"view_zenith": -5}, "view zenith of -5"),
        ({"relative_azimuth": np.inf}, "finite"),
        ({"lai": [1, -1]}, "lai = -1"),
        ({"n": 0.5}, "n = 0.5"),
        ({"cab": np.nan}, "cab = nan"),
        ({"rsoil": 3.5, "psoil": 1}, "more than 100%"),
        ({"LAI": 2}, "Unknown name 'LAI'"),
        ({"lai": [1, 2], "cab": [1, 2, 3]}, "one shape"),
    ],
)
def test_refuses_the_impossible(change, words):
    with pytest.raises(ModelInputError, match=words):
        Prosail().predict(**TYPICAL | {"sun_zenith": 30} | change)


def test_prospect_5_refuses_anthocyanins():
    with pytest.raises(ModelInputError, match="no anthocyanins"):
        MODELS["prospect-5"].predict(**TYPICAL | {"ant": 2}, sun_zenith=30)


def test_a_band_is_a_gaussian_of_its_fwhm():
    wavelengths, band = Prosail().wavelengths, Bands([700.5], [20])
    assert band.resample(wavelengths) == pytest.approx(700.5)
    assert band.resample((wavelengths - 700.5) ** 2) == pytest.approx(20**2 / (8 * np.log(2)))


def test_widths_from_spacing_ignore_gaps_and_order():
    centres = [*range(1300, 1200, -10), *range(1500, 1600, 10)]
    np.testing.assert_array_equal(Bands(centres).fwhm, 10)
