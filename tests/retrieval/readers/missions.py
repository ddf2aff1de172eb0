"""The least that each mission's reader accepts, around simulated spectra."""

from pathlib import Path

import h5py
import numpy as np
import rasterio

from tests.scenes import CENTRES, CRS, MAP_INFO, TRANSFORM, WIDTHS, counts, write_geotiff

SHAPE = (6, 7)
WKT = rasterio.CRS.from_string(CRS).to_wkt()
EMIT_STAMP = "20220827T060753"


def level(value, dtype=np.float32):
    return np.full(SHAPE, value, dtype)


def fractions():
    return (counts() * 1e-4).astype(np.float32)


def write_hdf5(path, datasets, attributes=None):
    """Add to a file; ``attributes`` are keyed by their holder."""
    with h5py.File(path, "a") as file:
        file.update(datasets)
        for holder, values in (attributes or {}).items():
            file[holder].attrs.update(values)
    return path


def write_layer(path, *bands, **profile):
    return write_geotiff(path, np.stack(bands), centres=[], scale=None, **profile)


NEON_CUBE, NEON_METADATA = "SERC/Reflectance/Reflectance_Data", "SERC/Reflectance/Metadata"


def write_neon(folder, metadata, attributes=None):
    metadata = {
        "Spectral_Data/Wavelength": CENTRES,
        "Coordinate_System/EPSG Code": b"32633",
        "Coordinate_System/Map_Info": MAP_INFO.strip("{}").encode(),
        **metadata,
    }
    return write_hdf5(
        folder / "NEON_D02_SERC_reflectance.h5",
        {NEON_CUBE: counts().transpose(1, 2, 0)}
        | {f"{NEON_METADATA}/{name}": value for name, value in metadata.items()},
        {f"{NEON_METADATA}/{name}": value for name, value in (attributes or {}).items()},
    )


PRISMA_SPLIT = 12


def write_prisma(folder, fields):
    root = {"Epsg_Code": 32633, "Sun_zenith_angle": 30.0}
    root |= {"Product_ULcorner_easting": 400_015.0, "Product_ULcorner_northing": 5_800_005.0}
    fields = dict(fields)
    for name, part in (("Vnir", slice(PRISMA_SPLIT)), ("Swir", slice(PRISMA_SPLIT, None))):
        fields[f"{name.upper()}_Cube"] = counts()[part].astype("u2").transpose(1, 0, 2)
        root |= {f"List_Cw_{name}": CENTRES[part], f"List_Fwhm_{name}": WIDTHS[part]}
        root |= {f"L2Scale{name}Min": 0.0, f"L2Scale{name}Max": 6.5535}
    group = "HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields"
    datasets = {f"{group}/{name}": value for name, value in fields.items()}
    return write_hdf5(folder / "PRS_L2D_STD.he5", datasets, {"/": root})


def write_tanager(folder, fields):
    group = "HDFEOS/SWATHS/HYP/Data Fields"
    fields = {"surface_reflectance": fractions(), **fields}
    return write_hdf5(
        folder / "basic_sr_hdf5.h5",
        {f"{group}/{name}": value for name, value in fields.items()},
        {f"{group}/surface_reflectance": {"wavelengths": CENTRES, "fwhm": WIDTHS}},
    )


def emit_place(rows, cols):
    """The datasets and attributes of a look-up table."""
    table = {"location/glt_y": rows + 1, "location/glt_x": cols + 1}
    return table, {"/": {"geotransform": TRANSFORM.to_gdal(), "spatial_ref": WKT}}


def write_emit(folder):
    table, attributes = emit_place(*np.indices(SHAPE))
    datasets = {
        "reflectance": fractions().transpose(1, 2, 0),
        "sensor_band_parameters/wavelengths": CENTRES,
        "sensor_band_parameters/fwhm": WIDTHS,
    }
    return write_hdf5(folder / f"EMIT_L2A_RFL_001_{EMIT_STAMP}.nc", datasets | table, attributes)


def write_dlr(folder, mission):
    """Returns the stem that the names of the product's files start with."""
    band, tags = {
        "ENMAP": ("bandID", ("FWHMOfBand", "GainOfBand", "OffsetOfBand")),
        "DESIS": ("band", ("wavelengthWidthOfBand", "gainOfBand", "offsetOfBand")),
    }[mission]

    def element(tag, content):
        return f"<{tag}>{content}</{tag}>"

    bands = "".join(
        element(band, "".join(map(element, ("wavelengthCenterOfBand", *tags), (at, 12, 1e-4, 0))))
        for at in CENTRES
    )
    angles = ("sunElevation", "sunZenith", "sunAzimuth", "sceneIncidence", "sceneAzimuth")
    content = "".join(
        element(f"{name}Angle", 30 if mission == "DESIS" else element("center", 30))
        for name in (*angles, "viewingZenith", "viewingAzimuth")
    )
    stem = f"{folder / mission}-L2A-"
    specific = element("specific", content + element("bandCharacterisation", bands))
    Path(f"{stem}METADATA.XML").write_text(element("root", specific))
    write_layer(f"{stem}SPECTRAL_IMAGE.TIF", *counts())
    return stem


def aviris_mapping(transform=TRANSFORM):
    terms = " ".join(map(str, transform.to_gdal()))
    return {"transverse_mercator": {"spatial_ref": WKT, "GeoTransform": terms}}


def write_aviris(folder):
    bands = {"reflectance": fractions(), "wavelength": CENTRES, "fwhm": WIDTHS}
    return write_hdf5(
        folder / "AV320220724t104526_001_L2A_OE_f576f24d_RFL_ORT.nc",
        {"transverse_mercator": 0} | {f"reflectance/{name}": each for name, each in bands.items()},
        aviris_mapping(),
    )
