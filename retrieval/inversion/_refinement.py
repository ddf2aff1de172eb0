"""Check the emulator where the posterior lies, and refine it there if its error matters.

What matters is how much the error of the log-likelihood varies over a posterior: a standard
deviation of e moves no posterior mean by more than about e posterior standard deviations.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from prosail_emulation.emulator import refitted
from prosail_emulation.inputs import Samples

from ._inverter import Inverter

ERROR_LIMIT = 0.1
PROBE_PIXELS = 24

_DRAWS = 48
_PROBE_BUDGET = 3000
_SHARE_OF_PIXELS = 0.9
_MOST_REFINEMENTS = 3


class EmulatorCheck(NamedTuple):
    log_likelihood_sd: float  # not exceeded by nine in ten of the pixels
    rms: float  # in reflectance
    pixels: int
    refinements: int


def refine(
    inverter: Inverter, spectra: np.ndarray, angles: np.ndarray, cover: np.ndarray
) -> tuple[Inverter, EmulatorCheck]:
    """The inverter, with a better emulator if need be, and its error on these screened spectra."""
    with threadpool_limits(1, "blas"):
        check, draws = _measure(inverter, spectra, angles, cover)
        for refinements in range(1, _MOST_REFINEMENTS + 1):
            if check.log_likelihood_sd <= ERROR_LIMIT:
                break
            emulator = inverter.emulator
            shrink = np.clip(0.6 * ERROR_LIMIT / check.log_likelihood_sd, 0.03, 0.6)
            refined = replace(
                inverter, emulator=refitted(emulator, draws, shrink * emulator.accuracy.rms)
            )
            new_check, draws = _measure(refined, spectra, angles, cover)
            if new_check.log_likelihood_sd >= check.log_likelihood_sd:
                break
            inverter, check = refined, new_check._replace(refinements=refinements)
    return inverter, check


def _measure(
    inverter: Inverter, spectra: np.ndarray, angles: np.ndarray, cover: np.ndarray
) -> tuple[EmulatorCheck, Samples]:
    random, chosen, errors, squares = np.random.default_rng(0), [], [], []
    for parameters, weights, problem in inverter.with_plain_sampler(_PROBE_BUDGET).posteriors(
        spectra, angles, cover
    ):
        chosen.append(random.choice(parameters, _DRAWS, p=weights))
        full, emulated = (problem.spectra(chosen[-1], exact) for exact in (True, False))
        errors.append(
            np.std(problem.errors.log_likelihood(full) - problem.errors.log_likelihood(emulated))
        )
        squares.append(np.mean((full - emulated) ** 2))
    figures = float(np.quantile(errors, _SHARE_OF_PIXELS)), float(np.sqrt(np.mean(squares)))
    draws = Samples(np.vstack(chosen), np.repeat(angles, _DRAWS, axis=0), ())
    return EmulatorCheck(*figures, len(spectra), 0), draws
