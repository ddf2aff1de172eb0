"""The Python interface: lazy xarray objects in and out."""

from ._functions import invert, open_maps, open_scene

__all__ = ["invert", "open_maps", "open_scene"]
