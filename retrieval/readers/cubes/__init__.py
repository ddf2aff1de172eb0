"""Cubes that xarray holds or opens; apart, because xarray is slow to load."""

from ._cube import arranged, cube_of, read_cube, read_cube_file, response_text

__all__ = ["arranged", "cube_of", "read_cube", "read_cube_file", "response_text"]
