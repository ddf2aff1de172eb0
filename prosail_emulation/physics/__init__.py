"""PROSPECT and 4SAIL, compiled."""

from ._forward import SCRATCH_SHAPE, evaluate_block
from ._model import Prosail, check_samples, optics_of, run_model, viewings_of
from ._optics import PAR_COUNT, par_weights

__all__ = [
    "PAR_COUNT",
    "SCRATCH_SHAPE",
    "Prosail",
    "check_samples",
    "evaluate_block",
    "optics_of",
    "par_weights",
    "run_model",
    "viewings_of",
]
