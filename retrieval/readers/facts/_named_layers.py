"""Bands that are not reflectance: angles and scene classes, known by their names."""

import re
from collections.abc import Sequence

import numpy as np

from ._layers import band_layer, code_layer
from ._product import Angles, Found, Layer, Product, Scaling, Source

_SUN, _VIEW = "(to)?(sun|solar)", "(to)?(view|viewing|sensor|satellite|observer)"
_ROLES = {
    "sun_zenith": f"{_SUN}zenith.*|sza",
    "sun_elevation": f"{_SUN}elevation.*",
    "sun_azimuth": f"{_SUN}azimuth.*|saa",
    "view_zenith": f"{_VIEW}zenith.*|vza",
    "view_azimuth": f"{_VIEW}azimuth.*|vaa",
    "relative_azimuth": "rel(ative)?azimuth.*|raa",
    "scene_classes": "scl|sceneclassification.*",
    "other": "aot|wvp|tci.*|qa.*|msk.*|.*mask|alpha|cld|snw|ndvi|dem|elevation",
}
SENTINEL_2_CLASSES = {
    "defective": (1,),
    "shadow": (2, 3),
    "water": (6,),
    "cloud": (8, 9),
    "cirrus": (10,),
    "snow": (11,),
}


def layer_role(name: str) -> str | None:
    plain = re.sub(r"[^a-z0-9]", "", name.lower())
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, plain)), None)


def angle_bands(
    cube: Source,
    names: Sequence[str],
    nodata: Sequence[float],
    origin: str,
    scaling: Scaling = (1.0, 0.0),
) -> Angles:
    # Zero is a real angle, even where it stands for no reflectance.
    fill = [value for value in (*nodata, -9999) if value != 0]
    gains, offsets = (np.broadcast_to(each, cube.shape[0]) for each in scaling)
    angles: Angles = {}
    for band, name in enumerate(names):
        role, gain, offset = layer_role(name) or "", gains[band], offsets[band]
        if role == "sun_elevation":
            role, gain, offset = "sun_zenith", -gain, 90 - offset
        if role.endswith(("zenith", "azimuth")):
            layer = band_layer(cube, band, fill, gain, offset)
            angles[role] = Found(layer, f"{name.partition(' (')[0]} in {origin}")
    return angles


def scene_class_masks(classes: Source, band: int = 0) -> dict[str, Layer]:
    return {name: code_layer(classes, codes, band) for name, codes in SENTINEL_2_CLASSES.items()}


def add_named_layers(product: Product, origin: str) -> None:
    """Use the angles and scene classes that stand among an image's bands."""
    bands = product.bands
    roles = [layer_role(name) for name in bands.names]
    gains, offsets = bands.scaling.value if bands.scaling else (1.0, 0.0)
    # A scale set for the whole file is meant for its reflectance.
    own = np.isfinite(gains) & (gains != np.median(np.nan_to_num(gains)))
    scaling = np.where(own, gains, 1.0), np.where(own, offsets, 0.0)
    product.angles |= angle_bands(product.cube, bands.names, bands.nodata, origin, scaling)
    if "scene_classes" in roles:
        product.masks |= scene_class_masks(product.cube, roles.index("scene_classes"))
