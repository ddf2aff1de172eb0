"""Spectra in, posterior summaries out: the Python face of the compiled sampler."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from prosail_emulation import Emulator
from prosail_emulation.inputs import NAMES
from retrieval.config import Config, Sampler
from retrieval.cover import MASKED, NO_PLANTS, TYPES
from retrieval.inversion.prior import Canopies
from retrieval.variables import (
    BIAS,
    DERIVED,
    ESS,
    FIRST_VARIABLES,
    NOT_INVERTED,
    Flag,
    columns_of,
    has_types,
    in_output_order,
    layer_slices,
)

from ._averaging import Averager, Summaries
from ._flags import at_upper_bound, poor_fits, screen
from ._pixel_problem import PixelProblem
from ._summaries import MAP

if TYPE_CHECKING:
    from ._other_methods import PixelSampler

_SETTLING_BUDGET = 3000
_NEGLIGIBLE_SHARE = 0.01


class PixelPosterior(NamedTuple):
    parameters: np.ndarray  # (draws, parameters)
    weights: np.ndarray
    problem: PixelProblem


def output_variables(prior: Canopies, config: Config) -> tuple[str, ...]:
    derived = [name for name in DERIVED if config.canopies or name in FIRST_VARIABLES]
    return in_output_order([*prior.free, *derived])


@dataclass(frozen=True)
class Inverter:
    """Spectra are rows of reflectance in the emulator's bands, which ascend; NaN marks a gap.

    Angles are rows of sun zenith, view zenith and folded relative azimuth. Each spectrum's cover
    is the byte that ``retrieval.cover`` describes.
    """

    emulator: Emulator
    prior: Canopies
    config: Config

    @property
    def variables(self) -> tuple[str, ...]:
        return output_variables(self.prior, self.config)

    def screen(
        self, spectra: np.ndarray, angles: np.ndarray, cover: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cleaned spectra, and their flags before inversion."""
        spectra, flags = screen(spectra, self.emulator.wavelengths, self.config.pixels.min_ndvi)
        zeniths, masked = angles[:, :2], cover & MASKED != 0
        usable = ((zeniths >= 0) & (zeniths < 90)).all(axis=1) & np.isfinite(angles[:, 2])
        flags[~usable] = Flag.NO_DATA
        flags[(cover & NO_PLANTS != 0) & (flags != Flag.NO_DATA)] = Flag.NOT_VEGETATION
        flags[masked] = flags[masked] & int(Flag.NO_DATA) | int(Flag.MASKED)
        return spectra, flags

    def invert(
        self, spectra: np.ndarray, angles: np.ndarray, cover: np.ndarray, positions: np.ndarray
    ) -> np.ndarray:
        """One column a spectrum, in the layers of ``layer_slices``.

        Spectra with equal angles share their work. ``positions`` key their random streams.
        """
        spectra, flags = self.screen(spectra, angles, cover)
        depth = layer_slices(self.variables)["flags"].stop
        layers = np.full((depth, len(spectra)), np.nan, np.float32)
        rows = np.flatnonzero(flags & NOT_INVERTED == 0)
        if rows.size:
            spectra, cover = spectra[rows], cover[rows]
            statistics, diagnostics, shares = self._summaries(
                spectra, angles[rows], cover, positions[rows]
            )
            types = self.prior.likeliest_types(cover, shares)
            poor = poor_fits(spectra, self.emulator.wavelengths, diagnostics, self.config.noise)
            flags[rows[poor]] |= int(Flag.POOR_FIT)
            flags[rows[~(diagnostics[:, ESS] >= self.config.sampler.min_ess)]] |= int(Flag.LOW_ESS)
            for index in np.unique(types):
                piled_up = at_upper_bound(statistics, self.prior.priors[TYPES[index]])
                flags[rows[piled_up & (types == index)]] |= int(Flag.AT_UPPER_BOUND)
            wanted = statistics[:, :, columns_of(self.variables)].T.reshape(-1, len(rows))
            codes = [types + 1] if has_types(self.variables) else []
            layers[:-1, rows] = np.vstack([wanted, diagnostics.T[:BIAS], *codes])
        layers[-1] = flags
        return layers

    def modes(self, spectra: np.ndarray, angles: np.ndarray, cover: np.ndarray) -> np.ndarray:
        """All parameters at the modes of screened spectra, found quickly."""
        quick = self.with_plain_sampler(_SETTLING_BUDGET, min_ess=1)
        statistics = quick._summaries(spectra, angles, cover, np.arange(len(spectra))).statistics
        return statistics[:, MAP, : len(NAMES)].astype(float)

    def posteriors(
        self, spectra: np.ndarray, angles: np.ndarray, cover: np.ndarray
    ) -> Iterator[PixelPosterior]:
        """The weighted draws of screened spectra, each inverted on its own."""
        if self.config.sampler.method == "nn-ais":
            yield from (each for each, _ in self._own_posteriors(spectra, angles, cover))
            return
        streams = _streams(self.config.sampler.seed, np.arange(len(spectra))).tolist()
        for (problem, _), stream in zip(
            self._problems(spectra, angles, cover), streams, strict=True
        ):
            posterior, _ = self._other_sampler().sample(problem, stream)
            yield PixelPosterior(problem.parameters(posterior.samples), posterior.weights, problem)

    def with_plain_sampler(self, budget: int, min_ess: float = 100) -> "Inverter":
        """The same posterior by the default method, however the run itself samples."""
        sampler = Sampler.model_validate({"budget": budget, "min_ess": min_ess})
        return replace(self, config=self.config.model_copy(update={"sampler": sampler}))

    def _own_posteriors(
        self, spectra: np.ndarray, angles: np.ndarray, cover: np.ndarray
    ) -> Iterator[tuple[PixelPosterior, np.ndarray]]:
        """Each with the probabilities of the priors."""
        averager = Averager(self.emulator, self.prior, self.config, sharing=False)
        before = self.prior.shares(cover)
        streams = _streams(self.config.sampler.seed, np.arange(len(spectra)))
        for row in range(len(spectra)):
            after = averager.invert(
                *(each[[row]] for each in (spectra, angles, before, streams))
            ).shares
            values, weights, errors = averager.last_pixel()
            problem = PixelProblem(
                self.emulator, self.prior.mixture(before[row]), errors, angles[row]
            )
            yield PixelPosterior(values[:, : len(NAMES)], weights, problem), after[0]

    def _problems(
        self, spectra: np.ndarray, angles: np.ndarray, cover: np.ndarray
    ) -> Iterator[tuple[PixelProblem, np.ndarray]]:
        """The compiled code settles each pixel's errors, and which priors are worth sampling."""
        settler = self.with_plain_sampler(_SETTLING_BUDGET, min_ess=1)
        settled = settler._own_posteriors(spectra, angles, cover)
        for before, (posterior, after) in zip(self.prior.shares(cover), settled, strict=True):
            kept = np.where(after > _NEGLIGIBLE_SHARE, before, 0)
            yield replace(posterior.problem, prior=self.prior.mixture(kept)), kept > 0

    def _other_sampler(self) -> "PixelSampler":
        from ._other_methods import PixelSampler  # scipy's optimisers take a while to load.

        return PixelSampler(self.config.sampler)

    def _summaries(
        self, spectra: np.ndarray, angles: np.ndarray, cover: np.ndarray, positions: np.ndarray
    ) -> Summaries:
        settings = self.config.sampler
        streams, shares = _streams(settings.seed, positions), self.prior.shares(cover)
        if settings.method == "nn-ais":
            averager = Averager(self.emulator, self.prior, self.config, settings.sharing)
            return averager.invert(spectra, angles, shares, streams)
        sampler, results, after = self._other_sampler(), [], np.zeros_like(shares)
        for row, (problem, kept) in enumerate(self._problems(spectra, angles, cover)):
            *figures, after[row, kept] = sampler.summarise(problem, int(streams[row]))
            results.append(figures)
        statistics, diagnostics = map(np.array, zip(*results, strict=True))
        return Summaries(statistics, diagnostics, after)


def _streams(seed: int, positions: np.ndarray) -> np.ndarray:
    """A well-mixed starting state for each position."""
    key, multiplier = np.random.SeedSequence(seed).generate_state(2, np.uint64)
    mixed = (positions.astype(np.uint64) + key) * (multiplier | np.uint64(1))
    return (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
