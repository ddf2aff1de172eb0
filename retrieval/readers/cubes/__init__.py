"""Cubes that xarray holds or opens; apart, because xarray is slow to load."""

from ._cube import ArraySource, arranged, cube_of, read_cube, read_cube_file, response_text
from ._place import geolocation

__all__ = [
    "ArraySource",
    "arranged",
    "cube_of",
    "geolocation",
    "read_cube",
    "read_cube_file",
    "response_text",
]
