"""Features of a GeoJSON file."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rasterio import features, warp
from rasterio.crs import CRS

from retrieval.errors import InputError
from retrieval.grid import LONGITUDE_LATITUDE
from retrieval.readers.text import read_text

_NESTING = {"Point": 0, "MultiPoint": 1, "LineString": 1, "MultiLineString": 2}
_NESTING |= {"Polygon": 2, "MultiPolygon": 3}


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
            _check_coordinates(geometry["coordinates"], _NESTING[geometry["type"]])
            if not features.is_valid_geom(geometry):
                raise ValueError(f"an invalid {geometry['type']}")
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


def _check_coordinates(member: Any, nesting: int) -> None:
    """rasterio's compiled code crashes on coordinates of any other form."""
    if not isinstance(member, list) or len(member) < (1 if nesting else 2):
        raise ValueError(f"{str(member)[:30]} stands where a list of coordinates belongs")
    for each in member:
        if nesting:
            _check_coordinates(each, nesting - 1)
        elif type(each) not in (int, float) or not math.isfinite(each):
            raise ValueError(f"the coordinate {repr(each)[:30]} is not a number")


def _features(member: dict[str, Any], properties: dict[str, Any]) -> Iterator[Feature]:
    if member["type"] == "Feature":
        if member["geometry"]:
            yield from _features(member["geometry"], dict(member.get("properties") or {}))
    elif member["type"].endswith("Collection"):
        for part in member.get("features") or member.get("geometries") or ():
            yield from _features(part, properties)
    elif member["type"] in _NESTING:
        yield Feature({key: member[key] for key in ("type", "coordinates")}, properties)
    else:
        raise ValueError(f"the type {member['type'][:30]!r} is unknown")
