"""EnMAP L2A."""

import math
from xml.etree.ElementTree import Element

from retrieval.readers.facts import Angles, Found, Layer, Product, code_layer
from retrieval.readers.formats import File, number

from ._dlr import quality_source, read_image

_BANDS = "specific/bandCharacterisation/bandID"
_BAND_TAGS = ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")
# Thin cirrus (1) is common, and the atmospheric correction deals with it.
_MASKS = {
    "cloud": ("CLOUD", [1]),
    "shadow": ("CLOUDSHADOW", [1]),
    "cirrus": ("CIRRUS", [2, 3]),
    "snow": ("SNOW", [1]),
    "water": ("CLASSES", [2]),
}
_ORBIT_OVER_EARTH_RADIUS = (6371 + 653) / 6371


def read_enmap(metadata: File, root: Element) -> Product:
    product = read_image("EnMAP L2A", metadata, root, _BANDS, _BAND_TAGS)
    product.angles = _angles(root)
    for name, (part, codes) in _MASKS.items():
        if source := quality_source(product, metadata, f"QL_QUALITY_{part}"):
            product.masks[name] = code_layer(source, codes)
    defects = quality_source(product, metadata, "QL_PIXELMASK")
    if defects and defects.shape == product.cube.shape:
        product.defects = defects
    return product


def _angles(root: Element) -> Angles:
    def centre(name: str) -> float:
        return number(root, f"specific/{name}/center")

    def found(degrees: float, name: str) -> Found[float | Layer]:
        return Found(degrees, f"{name} in the product's XML")

    angles = {
        "sun_zenith": found(90 - centre("sunElevationAngle"), "sunElevationAngle"),
        "sun_azimuth": found(centre("sunAzimuthAngle"), "sunAzimuthAngle"),
    }
    if root.find("specific/viewingZenithAngle") is not None:
        for role, name in (
            ("view_zenith", "viewingZenithAngle"),
            ("view_azimuth", "viewingAzimuthAngle"),
        ):
            angles[role] = found(centre(name), name)
        return angles
    across, along = centre("acrossOffNadirAngle"), centre("alongOffNadirAngle")
    # The Earth's curve makes the zenith at the ground larger than the angle at the satellite.
    sine = min(_ORBIT_OVER_EARTH_RADIUS * math.sin(math.radians(math.hypot(across, along))), 1)
    # sceneAzimuthAngle is the direction of the track, and the sensor looks across it.
    azimuth = centre("sceneAzimuthAngle") + (90 if across >= 0 else 270)
    return angles | {
        "view_zenith": found(math.degrees(math.asin(sine)), "the off-nadir angles"),
        "view_azimuth": found(azimuth % 360, "sceneAzimuthAngle"),
    }
