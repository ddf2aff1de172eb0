"""Spectra in, posterior summaries out: the Python face of the compiled sampler."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from prosail_emulation import Emulator
from prosail_emulation.physics import viewings_of
from retrieval.config import Config, Sampler
from retrieval.inversion.algebra import DIMENSION
from retrieval.inversion.errors import NOISE, PixelErrors, build_library, build_likelihood
from retrieval.inversion.nn_ais import PRIOR_BLOCKS, build_sampler
from retrieval.inversion.prior import Prior
from retrieval.inversion.search import build_forward, empty_search
from retrieval.variables import (
    BIAS,
    DERIVED,
    DIAGNOSTICS,
    ESS,
    NOT_INVERTED,
    STATISTICS,
    VARIABLES,
    Flag,
)

from ._flags import at_upper_bound, poor_fits, screen
from ._pixel_problem import PixelProblem
from ._pixels import Workspace, invert_pixels
from ._summaries import COLUMNS, empty_table

if TYPE_CHECKING:
    from ._other_methods import PixelSampler

_SETTLING_BUDGET = 3000


class PixelPosterior(NamedTuple):
    parameters: np.ndarray  # (draws, parameters)
    weights: np.ndarray
    problem: PixelProblem


@dataclass(frozen=True)
class Inverter:
    """Spectra are rows of reflectance in the emulator's bands, which ascend; NaN marks a gap.

    Angles are rows of sun zenith, view zenith and folded relative azimuth.
    """

    emulator: Emulator
    prior: Prior
    config: Config

    @property
    def variables(self) -> tuple[str, ...]:
        return self.prior.free + tuple(DERIVED)

    def screen(
        self, spectra: np.ndarray, angles: np.ndarray, masked: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cleaned spectra, and their flags before inversion."""
        spectra, flags = screen(spectra, self.emulator.wavelengths, self.config.pixels.min_ndvi)
        zeniths = angles[:, :2]
        usable = ((zeniths >= 0) & (zeniths < 90)).all(axis=1) & np.isfinite(angles[:, 2])
        flags[~usable] = Flag.NO_DATA
        flags[masked] = flags[masked] & int(Flag.NO_DATA) | int(Flag.MASKED)
        return spectra, flags

    def invert(
        self, spectra: np.ndarray, angles: np.ndarray, masked: np.ndarray, positions: np.ndarray
    ) -> np.ndarray:
        """One column a spectrum, in the layers of ``layer_slices``.

        Spectra with equal angles share their work. ``positions`` key their random streams.
        """
        spectra, flags = self.screen(spectra, angles, masked)
        size = len(self.variables) * len(STATISTICS) + len(DIAGNOSTICS) + 1
        layers = np.full((size, len(spectra)), np.nan, np.float32)
        rows = np.flatnonzero(flags & NOT_INVERTED == 0)
        if rows.size:
            spectra = spectra[rows]
            run = self._run_nn_ais if self.config.sampler.method == "nn-ais" else self._run_other
            statistics, diagnostics = run(spectra, angles[rows], positions[rows])
            poor = poor_fits(spectra, self.emulator.wavelengths, diagnostics, self.config.noise)
            flags[rows[poor]] |= int(Flag.POOR_FIT)
            flags[rows[~(diagnostics[:, ESS] >= self.config.sampler.min_ess)]] |= int(Flag.LOW_ESS)
            flags[rows[at_upper_bound(statistics, self.prior)]] |= int(Flag.AT_UPPER_BOUND)
            wanted = statistics[:, :, [list(VARIABLES).index(name) for name in self.variables]]
            layers[:-1, rows] = np.vstack([wanted.T.reshape(-1, len(rows)), diagnostics.T[:BIAS]])
        layers[-1] = flags
        return layers

    def posteriors(self, spectra: np.ndarray, angles: np.ndarray) -> Iterator[PixelPosterior]:
        """The weighted draws of screened spectra, each inverted on its own."""
        if self.config.sampler.method == "nn-ais":
            yield from self._own_posteriors(spectra, angles)
            return
        streams = _streams(self.config.sampler.seed, np.arange(len(spectra))).tolist()
        for problem, stream in zip(self._problems(spectra, angles), streams, strict=True):
            posterior, _ = self._other_sampler().sample(problem, stream)
            yield PixelPosterior(problem.parameters(posterior.samples), posterior.weights, problem)

    def with_plain_sampler(self, budget: int, min_ess: float = 100) -> "Inverter":
        """The same posterior by the default method, however the run itself samples."""
        sampler = Sampler.model_validate({"budget": budget, "min_ess": min_ess})
        return replace(self, config=self.config.model_copy(update={"sampler": sampler}))

    def _own_posteriors(self, spectra: np.ndarray, angles: np.ndarray) -> Iterator[PixelPosterior]:
        work = self._workspace(sharing=False)
        for row in range(len(spectra)):
            self._run(work, spectra[row : row + 1], angles[row : row + 1], np.array([row]))
            draws, blocks = work.sampler.draws, work.sampler.draws.tally["blocks"][0]
            points = work.sampler.pool.blocks[draws.blocks[:blocks], :DIMENSION]
            points = points.transpose(0, 2, 1).reshape(-1, DIMENSION).astype(float)
            weights = draws.weights[:blocks].ravel().astype(float)
            kept = weights > 1e-12
            problem = PixelProblem(
                self.emulator, self.prior, PixelErrors(work.likelihood.bands), angles[row]
            )
            yield PixelPosterior(
                self.prior.to_parameters(points[kept]), weights[kept] / weights[kept].sum(), problem
            )

    def _problems(self, spectra: np.ndarray, angles: np.ndarray) -> Iterator[PixelProblem]:
        """The compiled code settles each pixel's errors, so all methods share one posterior."""
        settler = self.with_plain_sampler(_SETTLING_BUDGET, min_ess=1)
        return (posterior.problem for posterior in settler._own_posteriors(spectra, angles))

    def _other_sampler(self) -> "PixelSampler":
        from ._other_methods import PixelSampler  # scipy's optimisers take a while to load.

        return PixelSampler(self.config.sampler)

    def _run_other(
        self, spectra: np.ndarray, angles: np.ndarray, positions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        sampler, streams = self._other_sampler(), _streams(self.config.sampler.seed, positions)
        results = map(sampler.summarise, self._problems(spectra, angles), streams.tolist())
        statistics, diagnostics = map(np.array, zip(*results, strict=True))
        return statistics, diagnostics

    def _run_nn_ais(
        self, spectra: np.ndarray, angles: np.ndarray, positions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._run(self._workspace(self.config.sampler.sharing), spectra, angles, positions)

    def _workspace(self, sharing: bool) -> Workspace:
        forward, to_bands = build_forward(self.emulator, self.prior, self.config.sampler.exact)
        noise = np.array(
            [tuple(getattr(self.config.noise, key) for key in NOISE.names or ())], NOISE
        )
        outputs = to_bands.shape[1]
        sampler = build_sampler(self.config.sampler, outputs, sharing)
        return Workspace(
            forward,
            build_library(self.prior, to_bands, sampler.pool.blocks[:PRIOR_BLOCKS]),
            build_likelihood(noise, self.emulator.wavelengths, to_bands),
            empty_search(outputs),
            sampler,
            empty_table(len(sampler.draws.blocks)),
        )

    def _run(
        self, work: Workspace, spectra: np.ndarray, angles: np.ndarray, positions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        spectra = np.ascontiguousarray(spectra, np.float32)
        statistics = np.empty((len(spectra), len(STATISTICS), COLUMNS), np.float32)
        diagnostics = np.empty((len(spectra), BIAS + 1), np.float32)
        streams = _streams(self.config.sampler.seed, positions)
        geometries, group = np.unique(angles.astype(float), axis=0, return_inverse=True)
        order = np.argsort(group, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(group))[:-1])
        for geometry, rows in zip(geometries, groups, strict=True):
            work.forward.viewing[:] = viewings_of(self.emulator.model, geometry[None])
            invert_pixels(work, spectra, streams, rows, statistics, diagnostics)
        return statistics, diagnostics


def _streams(seed: int, positions: np.ndarray) -> np.ndarray:
    """A well-mixed starting state for each position."""
    key, multiplier = np.random.SeedSequence(seed).generate_state(2, np.uint64)
    mixed = (positions.astype(np.uint64) + key) * (multiplier | np.uint64(1))
    return (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
