"""DESIS L2A."""

from xml.etree.ElementTree import Element

from retrieval.readers.facts import Found, Product, code_layer
from retrieval.readers.formats import File, number

from ._dlr import quality_source, read_image

_BANDS = ".//bandCharacterisation/band"
_BAND_TAGS = ("wavelengthCenterOfBand", "wavelengthWidthOfBand", "gainOfBand", "offsetOfBand")
_ANGLES = {"sun_zenith": "sunZenithAngle", "sun_azimuth": "sunAzimuthAngle"}
_ANGLES |= {"view_zenith": "sceneIncidenceAngle", "view_azimuth": "sceneAzimuthAngle"}
_MASK_BANDS = {"shadow": 0, "snow": 2, "cloud": 5, "cloud over water": 6, "water": 7}


def is_desis(root: Element) -> bool:
    return root.find(_BANDS) is not None


def read_desis(metadata: File, root: Element) -> Product:
    product = read_image("DESIS L2A", metadata, root, _BANDS, _BAND_TAGS)
    for role, name in _ANGLES.items():
        product.angles[role] = Found(
            number(root, f"specific/{name}"), f"{name} in the product's XML"
        )
    product.assumptions.append("sceneAzimuthAngle was taken to point from the ground to the sensor")
    if quality := quality_source(product, metadata, "QL_QUALITY-2"):
        for name, band in _MASK_BANDS.items():
            if band < quality.shape[0]:
                product.masks[name] = code_layer(quality, [1], band)
    return product
