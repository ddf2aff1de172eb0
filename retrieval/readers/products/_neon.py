"""NEON's airborne reflectance in HDF5: tiles and flight lines."""

import re
from pathlib import Path

import h5py
import numpy as np
from rasterio.crs import CRS

from retrieval.errors import InputError
from retrieval.grid import Grid, Window
from retrieval.readers.facts import BandFacts, Found, Layer, Product, band_layer
from retrieval.readers.formats import (
    Fields,
    Hdf5Source,
    angle,
    find,
    member,
    place_on_map,
    scalar,
    text,
    values,
)

_SUN = {"sun_zenith": "Solar_Zenith_Angle", "sun_azimuth": "Solar_Azimuth_Angle"}
_VIEW = {"view_zenith": "to-sensor_zenith_angle", "view_azimuth": "to-sensor_azimuth_angle"}


def is_neon(file: h5py.File) -> bool:
    return any(
        find(file, f"{site}/{kind}/Metadata")
        for site in file
        for kind in ("Reflectance", "Radiance")
    )


def read_neon(file: h5py.File) -> Product:
    path = Path(file.filename)
    group = next(filter(None, (find(file, f"{site}/Reflectance") for site in file)), None)
    if group is None:
        raise InputError(f"{path.name} holds radiance: download NEON's surface reflectance.")
    data, metadata = member(group, "Reflectance_Data"), member(group, "Metadata")
    cube = Hdf5Source.of(data, band_axis=2)
    map_info = text(member(metadata, "Coordinate_System/Map_Info"))
    transform, _ = place_on_map(Fields({"map info": map_info}, path.name))
    crs = CRS.from_epsg(int(scalar(member(metadata, "Coordinate_System/EPSG Code"))))
    grid = Grid(*cube.shape[1:], transform, crs)
    product = Product("NEON HDF5", [path], cube, grid, _bands(group, data, path.name))
    _add_angles(product, metadata, "bidirectional" in path.name.lower())
    return product


def _bands(group: h5py.Group, data: h5py.Dataset, origin: str) -> BandFacts:
    wavelengths = values(member(group, "Metadata/Spectral_Data/Wavelength"))
    fwhm = find(group, "Metadata/Spectral_Data/FWHM")
    bands = BandFacts([""] * data.shape[2], Found(wavelengths, origin))
    bands.fwhm = None if fwhm is None else values(fwhm)
    bands.nodata = (scalar(data.attrs.get("Data_Ignore_Value", -9999)),)
    if factor := scalar(data.attrs.get("Scale_Factor", 0)):
        bands.scaling = Found((1 / factor, 0.0), "the attribute Scale_Factor")
    for name in ("Band_Window_1_Nanometers", "Band_Window_2_Nanometers"):
        if name in group.attrs:
            low, high = values(group.attrs[name]).astype(float)
            inside = np.flatnonzero((wavelengths >= low) & (wavelengths <= high))
            bands.dropped |= dict.fromkeys(inside.tolist(), f"marked bad in {name}")
    return bands


def _add_angles(product: Product, metadata: h5py.Group, named_corrected: bool) -> None:
    logs = find(metadata, "Logs") or {}
    lines = {
        name: line for name, line in logs.items() if find(line, _SUN["sun_zenith"]) is not None
    }
    corrected = any(
        find(line, "BRDF_COEFFS_JSON_for_Hytools") is not None for line in lines.values()
    )
    corrected |= named_corrected
    for role, name in _SUN.items():
        if logs and (dataset := find(logs, name)) is not None:
            product.angles[role] = angle(dataset)
        elif lines:
            by_line = {key: scalar(member(line, name)) for key, line in lines.items()}
            layer = None if corrected else _by_flight_line(metadata, by_line)
            if layer:
                product.angles[role] = Found(layer, "the log of each pixel's flight line")
            else:
                mean = np.angle(np.exp(1j * np.radians(list(by_line.values()))).mean(), deg=True)
                product.angles[role] = Found(
                    float(mean % 360), "the mean of the flight lines' logs"
                )
    if corrected:
        product.angles["view_zenith"] = Found(0.0, "the product's BRDF correction")
        product.assumptions.append("the data are BRDF-corrected to a nadir view and the mean sun")
        return
    for role, name in _VIEW.items():
        if (dataset := find(metadata, name)) is not None:
            product.angles[role] = angle(dataset)


def _by_flight_line(metadata: h5py.Group, by_line: dict[str, float]) -> Layer | None:
    """The index counts positions in its own list of files, which differs from the logs' order."""
    index = find(metadata, "Ancillary_Imagery/Data_Selection_Index")
    if index is None or "Data_Files" not in index.attrs:
        return None
    degrees = []
    for file in text(index.attrs["Data_Files"]).strip(", ").split(","):
        words = set(re.split(r"[_./\\ ]", file))
        matching = [value for key, value in by_line.items() if set(key.split("_")) <= words]
        if len(matching) != 1:
            return None
        degrees.append(matching[0])
    table, positions = np.array([*degrees, np.nan]), band_layer(Hdf5Source.of(index))

    def read(window: Window) -> np.ndarray:
        position = positions(window)
        return table[
            np.where((position >= 0) & (position < len(degrees)), position, -1).astype(int)
        ]

    return read
