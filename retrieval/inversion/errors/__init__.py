"""The error model of one pixel."""

from ._first_fit import Library, band_values, build_library, evaluate_library, first_fit
from ._likelihood import NOISE, Likelihood, PixelErrors, build_likelihood, reduce_likelihood
from ._outliers import distrust_outliers

__all__ = [
    "NOISE",
    "Library",
    "Likelihood",
    "PixelErrors",
    "band_values",
    "build_library",
    "build_likelihood",
    "distrust_outliers",
    "evaluate_library",
    "first_fit",
    "reduce_likelihood",
]
