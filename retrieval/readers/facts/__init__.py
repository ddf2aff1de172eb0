"""What a reader reports, and the names of bands and layers that all readers know."""

from ._layers import Stack, band_layer, code_layer, placed, regridded
from ._named_layers import add_named_layers, angle_bands, layer_role, scene_class_masks
from ._product import (
    Angles,
    BandFacts,
    Found,
    Layer,
    Placement,
    Product,
    Scaling,
    Source,
    check_length,
    check_size,
    marked_bad,
    parse_time,
)
from ._sensors import (
    SENTINEL_2_BANDS,
    Sensor,
    band_name,
    find_sensor,
    flat_response,
    looks_like_sentinel_2,
    sensor_band,
)
from ._wavelengths import label_wavelength, label_wavelengths, nanometres_per_unit

__all__ = [
    "SENTINEL_2_BANDS",
    "Angles",
    "BandFacts",
    "Found",
    "Layer",
    "Placement",
    "Product",
    "Scaling",
    "Sensor",
    "Source",
    "Stack",
    "add_named_layers",
    "angle_bands",
    "band_layer",
    "band_name",
    "check_length",
    "check_size",
    "code_layer",
    "find_sensor",
    "flat_response",
    "label_wavelength",
    "label_wavelengths",
    "layer_role",
    "looks_like_sentinel_2",
    "marked_bad",
    "nanometres_per_unit",
    "parse_time",
    "placed",
    "regridded",
    "scene_class_masks",
    "sensor_band",
]
