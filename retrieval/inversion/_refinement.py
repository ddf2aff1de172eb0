"""Check the emulator where the posterior lies, and refine it there if its error matters.

What matters is how much the error of the log-likelihood varies over a posterior: a standard
deviation of e moves no posterior mean by more than about e posterior standard deviations.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from prosail_emulation._parameters import Samples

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
    inverter: Inverter, spectra: np.ndarray, angles: np.ndarray
) -> tuple[Inverter, EmulatorCheck]:
    """The inverter, with a better emulator if need be, and its error on these screened spectra."""
    with threadpool_limits(1, "blas"):
        check, draws = _measure(inverter, spectra, angles)
        for refinements in range(1, _MOST_REFINEMENTS + 1):
            if check.log_likelihood_sd <= ERROR_LIMIT:
                break
            emulator = inverter.emulator
            shrink = np.clip(0.6 * ERROR_LIMIT / check.log_likelihood_sd, 0.03, 0.6)
            refined = replace(
                inverter, emulator=emulator._refined(draws, shrink * emulator.accuracy.rms)
            )
            new_check, draws = _measure(refined, spectra, angles)
            if new_check.log_likelihood_sd >= check.log_likelihood_sd:
                break
            inverter, check = refined, new_check._replace(refinements=refinements)
    return inverter, check


def _measure(
    inverter: Inverter, spectra: np.ndarray, angles: np.ndarray
) -> tuple[EmulatorCheck, Samples]:
    emulator, config = inverter.emulator, inverter.config
    # The check is of the emulator, so it must not depend on how the run itself samples.
    sampler = type(config.sampler)(budget=_PROBE_BUDGET)
    prober = replace(inverter, config=config.model_copy(update={"sampler": sampler}))
    posteriors, random = prober.posteriors(spectra, angles), np.random.default_rng(0)
    chosen = [random.choice(each.parameters, _DRAWS, p=each.weights) for each in posteriors]
    draws = Samples(np.vstack(chosen), np.repeat(angles, _DRAWS, axis=0), (len(spectra), _DRAWS))
    full = emulator.bands.resample(emulator.model._run(draws).reflectance)
    both = np.stack([full, emulator._predict(draws)]).reshape(2, *draws.shape, -1)
    errors = []
    for row, (spectrum, posterior) in enumerate(zip(spectra, posteriors, strict=True)):
        residuals = (both[:, row] - spectrum)[..., np.isfinite(spectrum)].reshape(2 * _DRAWS, -1)
        misfits = np.einsum(
            "ij,ji->i", residuals, np.linalg.solve(posterior.covariance, residuals.T)
        )
        errors.append(0.5 * np.std(misfits[:_DRAWS] - misfits[_DRAWS:]))
    rms = float(np.sqrt(np.mean((both[0] - both[1]) ** 2)))
    return EmulatorCheck(float(np.quantile(errors, _SHARE_OF_PIXELS)), rms, len(spectra), 0), draws
