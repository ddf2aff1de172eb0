"""A spectrum to a posterior."""

from ._assembly import (
    EmulatorSource,
    build_emulator,
    build_inverter,
    build_model,
    build_prior,
    checked_inverter,
    load_emulator,
)
from ._inverter import Inverter, PixelPosterior, output_variables
from ._pixel_problem import prior_variables
from ._refinement import ERROR_LIMIT, EmulatorCheck

__all__ = [
    "ERROR_LIMIT",
    "EmulatorCheck",
    "EmulatorSource",
    "Inverter",
    "PixelPosterior",
    "build_emulator",
    "build_inverter",
    "build_model",
    "build_prior",
    "checked_inverter",
    "load_emulator",
    "output_variables",
    "prior_variables",
]
