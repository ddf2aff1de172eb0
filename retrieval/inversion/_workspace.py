"""The memory of the compiled stages: a workspace a prior, and what a batch of pixels hands on."""

from typing import NamedTuple

import numpy as np

from prosail_emulation import Emulator
from prosail_emulation.lanes import WIDTH, compiled
from retrieval.config import Config
from retrieval.inversion.algebra import aligned_zeros, padded
from retrieval.inversion.errors import (
    NOISE,
    Library,
    Likelihood,
    build_library,
    build_likelihood,
    evaluate_library,
)
from retrieval.inversion.nn_ais import PRIOR_BLOCKS, Sampler, build_sampler
from retrieval.inversion.prior import Prior
from retrieval.inversion.search import OUTPUTS, Forward, Search, build_forward, empty_search

from ._summaries import COLUMNS

# The viewing that each part of a workspace was last brought to.
_SEEN = np.dtype([(name, "i8") for name in ("library", "modes", "draws")])
# What all priors of a pixel share. Misfits here lack ``least_misfit`` of chi-squared.
ERRORS = np.dtype([(name, "f8") for name in ("least_misfit", "log_constant", "best_misfit")])
# What one prior has come to for one pixel.
OUTCOME = np.dtype(
    [
        *((name, "f8") for name in ("misfit", "rmse", "bias")),  # at the mode
        *((name, "f8") for name in ("log_evidence", "ess", "wanted_ess")),
        *((name, "i8") for name in ("allowance", "spent", "first_draw", "draws")),
        ("stream", "u8"),
    ]
)


class Workspace(NamedTuple):
    forward: Forward
    library: Library
    likelihood: Likelihood
    search: Search
    sampler: Sampler
    variables: np.ndarray  # one block, with a row a variable
    centre: np.ndarray  # of the prior, as a point
    seen: np.ndarray


class Batch(NamedTuple):
    """One entry a pixel."""

    spectra: np.ndarray
    viewings: np.ndarray  # of the whole chunk
    viewing: np.ndarray  # an index into those
    factors: np.ndarray  # of the Misfit
    targets: np.ndarray
    errors: np.ndarray


class Fits(NamedTuple):
    """One prior's entries for a batch."""

    outcomes: np.ndarray
    nodes: np.ndarray  # at the mode
    modes: np.ndarray  # all variables there


def build_workspace(emulator: Emulator, prior: Prior, config: Config, room: float) -> Workspace:
    forward, to_bands = build_forward(emulator, prior, config.sampler.exact)
    noise = np.array([tuple(getattr(config.noise, key) for key in NOISE.names or ())], NOISE)
    outputs = to_bands.shape[1]
    sampler = build_sampler(config.sampler, outputs, room)
    centre = aligned_zeros((WIDTH,), float)
    centre[: len(prior.centre)] = prior.centre
    return Workspace(
        forward,
        build_library(prior, to_bands, sampler.pool.blocks[:PRIOR_BLOCKS]),
        build_likelihood(noise, emulator.wavelengths, to_bands),
        empty_search(outputs),
        sampler,
        aligned_zeros((COLUMNS, WIDTH)),
        centre,
        np.full(1, -1, _SEEN),
    )


def empty_batch(
    spectra: np.ndarray, viewings: np.ndarray, viewing: np.ndarray, outputs: int
) -> Batch:
    misfit = len(spectra), padded(outputs)
    factors, targets = aligned_zeros((*misfit, outputs)), aligned_zeros(misfit)
    return Batch(spectra, viewings, viewing, factors, targets, np.zeros(len(spectra), ERRORS))


def empty_nodes(priors: int, pixels: int, outputs: int) -> np.ndarray:
    return aligned_zeros((priors, pixels, OUTPUTS + outputs, WIDTH))


@compiled
def turn_to(work: Workspace, batch: Batch, row: int, with_library: bool) -> int:
    """Bring the model to a pixel's angles; return the index of its viewing."""
    viewing, seen = batch.viewing[row], work.seen[0]
    work.forward.viewing[0] = batch.viewings[viewing]
    if with_library and seen.library != viewing:
        evaluate_library(work.forward, work.library)
        seen.library = viewing
    return viewing
