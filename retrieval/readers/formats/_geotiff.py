"""GeoTIFF and GDAL's other rasters, with band metadata wherever it is customary."""

import json
import re

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from retrieval.errors import InputError
from retrieval.grid import Window
from retrieval.readers.facts import Found, Product
from retrieval.readers.text import decode

from ._band_metadata import add_sun_and_time, describe_bands, fields_of, joined_fields
from ._envi import header_of, read_header
from ._envi_header import Fields
from ._files import File, first_named
from ._gdal import GdalSource, open_raster

_STAC_KEYS = {
    "center_wavelength": "central wavelength um",
    "full_width_half_max": "fwhm um",
    "bad_band_multiplier": "bbl",
    "scale": "data gain values",
    "offset": "data offset values",
}


def read_geotiff(file: File) -> Product:
    stem = re.escape(file.name.rpartition(".")[0])
    siblings = file.siblings()
    stac = first_named(siblings, rf"{re.escape(file.name)}\.stac\.json")
    stac = stac or first_named(siblings, rf"{stem}(\.stac)?\.json")
    header = header_of(file)
    with open_raster(file.address) as dataset:
        cube = GdalSource.of(dataset)
        places = [
            _band_tags(dataset, None),
            _band_tags(dataset, "ENVI"),
            fields_of(dataset.tags(ns="ENVI"), "the file's ENVI tags"),
            fields_of(dataset.tags(), "the file's tags"),
            *(_stac_fields(stac, file.name) if stac else []),
            *([read_header(header)] if header else []),
            # Last, because GDAL rounds these to whole nanometres when it copies them from ENVI.
            _band_tags(dataset, "IMAGERY"),
            fields_of(dataset.tags(ns="IMAGERY"), "the file's IMAGERY tags"),
        ]
        bands = describe_bands([name or "" for name in dataset.descriptions], places)
        scales, offsets = np.array(dataset.scales), np.array(dataset.offsets)
        if (scales != 1).any() or offsets.any():
            bands.scaling = Found((scales, offsets), "the bands' scale and offset")
        if (
            ColorInterp.red in dataset.colorinterp
            and dataset.dtypes[0] == "uint8"
            and dataset.count < 5
        ):
            raise InputError(
                f"{file.name} is an RGB picture: give the reflectance product instead."
            )
        kind = "GeoTIFF" if dataset.driver == "GTiff" else dataset.driver
        has_mask = MaskFlags.per_dataset in dataset.mask_flag_enums[0]
    bands.nodata += cube.nodata
    sidecars = (stac, header, first_named(siblings, re.escape(file.name) + r"\.aux\.xml"))
    files = [each.path for each in (file, *sidecars) if each]
    product = Product(kind, files, cube, cube.grid, bands)
    add_sun_and_time(product, places)
    if has_mask:
        product.masks["mask band"] = lambda window: _read_mask_band(file.address, window)
    return product


def _band_tags(dataset: rasterio.DatasetReader, domain: str | None) -> Fields:
    tags = [dataset.tags(band, ns=domain) for band in dataset.indexes]
    return joined_fields(tags, f"the bands' {domain} tags" if domain else "the bands' tags")


def _read_mask_band(address: str, window: Window) -> np.ndarray:
    with open_raster(address) as dataset:
        return dataset.read_masks(1, window=window.ranges) == 0


def _stac_fields(file: File, image_name: str) -> list[Fields]:
    """The bands and properties of a STAC item, of version 1 or 2 of its eo extension."""
    try:
        item = json.loads(decode(file.metadata(), file.name).text)
        properties = item.get("properties", {})
        assets = list(item.get("assets", {}).values())
        own = [asset for asset in assets if asset.get("href", "").endswith(image_name)]
        merged = {**item, **properties, **next(iter(own or assets[: len(assets) == 1]), {})}
        lists = [merged[key] for key in ("eo:bands", "raster:bands", "bands") if key in merged]
        bands = [
            {
                _STAC_KEYS[key.rpartition(":")[2]]: value
                for part in parts
                for key, value in part.items()
                if key.rpartition(":")[2] in _STAC_KEYS
            }
            for parts in zip(*lists, strict=True)
        ]
        scene = {key.removeprefix("view:"): value for key, value in properties.items()}
        scene |= {
            "view_zenith": scene.get("incidence_angle", ""),
            "view_azimuth": scene.get("azimuth", ""),
        }
        envi = fields_of(merged.get("envi:metadata", {}), file.name)
    except (ValueError, AttributeError, TypeError, RecursionError) as error:
        if not file.name.lower().endswith(".stac.json"):
            return []  # Some other JSON file that happens to share the name.
        raise InputError(f"{file.name} is no STAC item ({error}): correct or remove it.") from None
    return [joined_fields(bands, file.name), envi, fields_of(scene, file.name)]
