"""The papers' samplers, one a file."""

from ._registry import METHODS, build_method, sample

__all__ = ["METHODS", "build_method", "sample"]
