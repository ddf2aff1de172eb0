"""Features of a GeoJSON file."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rasterio import features, warp
from rasterio.crs import CRS

from .._errors import InputError
from .._grid import LONGITUDE_LATITUDE
from ._text import read_text


class Feature(NamedTuple):
    geometry: dict[str, Any]
    properties: dict[str, Any]


def is_geojson(path: Path) -> bool:
    return path.suffix.lower() in (".geojson", ".json")


def read_features(path: Path, wanted_crs: CRS) -> list[Feature]:
    """GeoJSON is in longitude and latitude, unless it names a CRS in the older manner."""
    text = read_text(path).text
    try:
        document = json.loads(text)
        named = (document.get("crs") or {}).get("properties", {}).get("name")
        crs, found = CRS.from_user_input(named or LONGITUDE_LATITUDE), list(_features(document, {}))
        for geometry, _ in found:
            if not features.is_valid_geom(geometry):
                raise ValueError(f"an invalid {geometry.get('type')}")
            west, south, east, north = features.bounds(geometry)
            if crs.is_geographic and (max(-west, east) > 360 or max(-south, north) > 90):
                raise ValueError(
                    "its coordinates are not longitude and latitude, and it names no CRS"
                )
        return [Feature(warp.transform_geom(crs, wanted_crs, shape), rest) for shape, rest in found]
    except Exception as error:  # Any member may be of any type, and GDAL's errors are private.
        raise InputError(
            f"{path.name} is not usable GeoJSON ({error}): export it again in EPSG:4326."
        ) from None


def _features(member: dict[str, Any], properties: dict[str, Any]) -> Iterator[Feature]:
    if member["type"] == "Feature":
        if member["geometry"]:
            yield from _features(member["geometry"], dict(member.get("properties") or {}))
    elif member["type"].endswith("Collection"):
        for part in member.get("features") or member.get("geometries") or ():
            yield from _features(part, properties)
    else:
        yield Feature(member, properties)
