"""Small scenes for the tests, and ways to save them."""

import functools
import gzip
import warnings

import numpy as np
import rasterio
from rasterio.transform import Affine

import retrieval
from benchmarks._harness import classic_config
from benchmarks._peers import package_spectrum
from prosail_emulation import Bands, Emulator
from retrieval.config._loading import load_config
from retrieval.inversion._assembly import build_emulator, build_prior

CENTRES = np.array([*range(450, 1000, 35), 1050, 1120, 1240, 1550, 1650, 1750, 2100, 2210.5])
WIDTHS = np.full(len(CENTRES), 12.0)
TRANSFORM = Affine(30, 0, 400_000, 0, -30, 5_800_020)
CRS = "EPSG:32633"
MAP_INFO = "{UTM, 1, 1, 400000, 5800020, 30, 30, 33, North, WGS-84, units=Meters}"
SUN = 33.0
TYPICAL = {"n": 1.5, "cab": 40, "car": 8, "ant": 0, "cbrown": 0, "cw": 0.01, "cm": 0.005}
TYPICAL |= {"lai": 3, "ala": 57, "hspot": 0.1, "rsoil": 1, "psoil": 0.5}

_ENVI_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12}
_ENVI_AXES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}


@functools.cache
def _canopies(count):
    truth = build_prior(classic_config()).first.sample(count, np.random.default_rng(5))
    return Bands(CENTRES, WIDTHS).resample([package_spectrum(row, (SUN, 0, 0)) for row in truth])


def counts(height=6, width=7):
    """Reflectance × 10,000, shaped (bands, rows, columns), from the prosail package."""
    spectra = np.resize(_canopies(42), (height * width, len(CENTRES)))
    noisy = spectra * np.random.default_rng(0).normal(1, 0.01, spectra.shape)
    return (noisy.T.reshape(-1, height, width) * 10_000).round().astype(np.int16)


def write_geotiff(
    path, values, centres=CENTRES, widths=WIDTHS, scale=1e-4, tags=None, names=None, **profile
):
    profile = {"driver": "GTiff", "crs": CRS, "transform": TRANSFORM, **profile}
    count, height, width = values.shape
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(
            path, "w", count=count, height=height, width=width, dtype=values.dtype, **profile
        ) as file,
    ):
        file.write(values)
        file.update_tags(**tags or {})
        if scale:
            file.scales = np.broadcast_to(scale, count)
        if names:
            file.descriptions = names
        for band, (centre, fwhm) in enumerate(zip(centres, widths, strict=False), 1):
            file.update_tags(band, wavelength=centre, fwhm=fwhm)
    return path


def braces(values, separator=", "):
    return "{" + separator.join(map(str, values)) + "}"


def envi_fields(values, interleave="bsq", **more):
    count, height, width = values.shape
    return {
        **{"samples": width, "lines": height, "bands": count, "header offset": 0},
        "data type": _ENVI_TYPES[values.dtype.str[1:]],
        "interleave": interleave,
        "byte order": int(values.dtype.str[0] == ">"),
        "map info": MAP_INFO,
        "wavelength": braces(CENTRES),
        "fwhm": braces(WIDTHS),
        **{key.replace("_", " "): value for key, value in more.items()},
    }


def header_text(fields):
    return "ENVI\n" + "".join(
        f"{key} = {value}\n" for key, value in fields.items() if value is not None
    )


def write_envi(path, values, interleave="bsq", **more):
    fields = envi_fields(values, interleave, **more)
    content = bytes(fields["header offset"]) + values.transpose(_ENVI_AXES[interleave]).tobytes()
    path.write_bytes(gzip.compress(content) if fields.get("file compression") else content)
    path.with_suffix(".hdr").write_text(header_text(fields))
    return path


@functools.cache
def _emulator(centres, widths) -> Emulator:
    return build_emulator(Bands(centres, widths), load_config())


def emulator_for(centres=CENTRES, widths=WIDTHS):
    return _emulator(tuple(centres), tuple(widths))


def maps_of(scene, **options):
    """Computed maps of a path or an opened scene, with an emulator that is trained only once."""
    if not hasattr(scene, "wavelength"):
        scene = retrieval.open_scene(scene)
    if "response" not in scene.coords:
        options["emulator"] = emulator_for(scene.wavelength.values, scene.fwhm.values)
    return retrieval.invert(scene, **options).compute()


def assert_same_maps(first, second):
    assert list(first) == list(second)
    assert np.isfinite(first["lai"]).any()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], name)


def read(path):
    with warnings.catch_warnings(action="ignore"), rasterio.open(path) as file:
        return file.read()


def folder_maps(folder):
    return {path.name: read(path) for path in sorted(folder.glob("*.tif"))}


def assert_same_folders(first, second):
    first, second = folder_maps(first), folder_maps(second)
    assert list(first) == list(second)
    assert np.isfinite(first["lai.tif"]).any()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], name)


NO_DATA, WATER, GAP = (0, 0), (0, 1), (0, 2)


def spoilt_counts():
    values = counts()
    values[:, *NO_DATA] = -9999
    values[:, *WATER] = np.linspace(500, 10, len(values))
    values[3, *GAP] = -9999
    return values
