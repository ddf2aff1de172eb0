"""A path to the plain facts of its product."""

from ._detection import read_product

__all__ = ["read_product"]
