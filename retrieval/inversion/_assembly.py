"""From a configuration to the things that invert: a model, a prior and an emulator."""

import math
import os
from pathlib import Path
from typing import TypeAlias

import numpy as np

from prosail_emulation import Bands, Emulator, ModelInputError, Prosail
from prosail_emulation.emulator import serving
from prosail_emulation.inputs import DEFAULTS, NAMES
from retrieval.config import SOIL_MODELS, Config, ParameterPrior
from retrieval.errors import InputError
from retrieval.inversion.prior import Distribution, Prior
from retrieval.readers.tables import read_soils
from retrieval.variables import NOT_INVERTED

from ._inverter import Inverter
from ._refinement import PROBE_PIXELS, EmulatorCheck, refine

EmulatorSource: TypeAlias = Emulator | str | os.PathLike[str] | None


def build_model(config: Config) -> Prosail:
    model = config.model
    soils = {} if model.soil in SOIL_MODELS else {"soils": read_soils(Path(model.soil))}
    return Prosail(leaf=model.leaf, diffuse_fraction=model.diffuse_fraction, **soils)


def build_prior(config: Config) -> Prior:
    unused = {name: Distribution(value, value) for name, value in DEFAULTS.items()}
    given = {name: _distribution(entry) for name, entry in config.parameters.items()}
    return Prior({name: (unused | given)[name] for name in NAMES})


def _distribution(entry: ParameterPrior) -> Distribution:
    limits, ratio = (entry.min, entry.max), entry.ratio or 0.0
    if entry.log_sd:
        centre = math.log(entry.median or ratio)
        return Distribution(*limits, centre, entry.log_sd, True, entry.tied_to, bool(entry.tied_to))
    centre = entry.mean or entry.intercept or 0.0
    return Distribution(*limits, centre, entry.sd or math.inf, False, entry.tied_to, ratio)


def load_emulator(source: Emulator | str | os.PathLike[str]) -> Emulator:
    try:
        return source if isinstance(source, Emulator) else Emulator.load(source)
    except ModelInputError as error:
        raise InputError(str(error)) from None


def build_emulator(bands: Bands, config: Config, source: EmulatorSource = None) -> Emulator:
    """Train an emulator, or make sure that the given one fits."""
    model, ranges = build_model(config), build_prior(config).ranges
    if source is None:
        try:
            return Emulator.train(bands, ranges, model=model)
        except ModelInputError as error:
            raise InputError(str(error)) from None
    try:
        return serving(load_emulator(source), bands, model, ranges)
    except ModelInputError as error:
        raise InputError(
            f"The emulator does not fit this run: {error}. "
            "Leave out --emulator, or train one for this input and configuration."
        ) from None


def checked_inverter(
    inverter: Inverter, spectra: np.ndarray, angles: np.ndarray, masked: np.ndarray
) -> tuple[Inverter, EmulatorCheck | None]:
    """Check and refine the emulator on some of these pixels, if any can be inverted."""
    spectra, flags = inverter.screen(spectra, angles, masked)
    rows = np.flatnonzero(flags & NOT_INVERTED == 0)
    if not rows.size:
        return inverter, None
    rows = rows[np.linspace(0, len(rows) - 1, min(PROBE_PIXELS, len(rows))).astype(int)]
    return refine(inverter, spectra[rows], angles[rows].astype(float))
