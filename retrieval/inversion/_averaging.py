"""NN-AIS under each prior that a pixel may have, and their average by evidence, draw by draw."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from prosail_emulation import Emulator
from prosail_emulation.physics import viewings_of
from retrieval.config import Config
from retrieval.inversion.errors import PixelErrors
from retrieval.inversion.prior import Canopies
from retrieval.variables import STATISTICS

from ._drawing import draw_pixels
from ._fitting import fit_pixels
from ._summaries import COLUMNS, MAP, empty_table, enlarged, summarise_pixels
from ._workspace import OUTCOME, Batch, Fits, Workspace, build_workspace, empty_batch, empty_nodes

# Pixels go through the stages in batches, whose draws should stay within the processor's cache.
_BATCH_PIXELS, _BATCH_DRAWS = (8, 128), 60_000
_NEGLIGIBLE_SHARE = 0.005
# Each prior is asked for its share of the ESS, and for more each time that the whole falls short.
_ESS_MARGINS = (1.05, 1.3, 1 / _NEGLIGIBLE_SHARE)
_LEAST_ESS = 10


class Summaries(NamedTuple):
    """One entry a pixel."""

    statistics: np.ndarray  # of all variables
    diagnostics: np.ndarray
    shares: np.ndarray  # each prior's probability afterwards


class Averager:
    """Inverts the pixels of one chunk, which share their work if ``sharing`` is set."""

    def __init__(
        self, emulator: Emulator, canopies: Canopies, config: Config, sharing: bool
    ) -> None:
        self._emulator, self._config = emulator, config
        self._priors = list(canopies.priors.values())
        self._room = sharing * min(2 / len(self._priors), 1)
        self._workspaces: dict[int, Workspace] = {}
        self._table = empty_table(2 * _BATCH_DRAWS)
        # Of the batch in hand, with a row a prior and a column a pixel.
        self._before, self._outcomes = np.zeros((0, 0)), np.zeros((0, 0), OUTCOME)

    def invert(
        self, spectra: np.ndarray, angles: np.ndarray, shares: np.ndarray, streams: np.ndarray
    ) -> Summaries:
        """``shares`` are the priors' chances beforehand, and ``streams`` the random states."""
        geometries, viewing = np.unique(angles.astype(float), axis=0, return_inverse=True)
        viewings = viewings_of(self._emulator.model, geometries)
        outputs = self._workspace(int(shares[0].argmax())).likelihood.misfit.factor.shape[1]
        for work in self._workspaces.values():
            work.seen[:] = -1
        order, parts = np.argsort(viewing, kind="stable"), []
        for rows in self._batches(order):
            batch = empty_batch(
                np.ascontiguousarray(spectra[rows], np.float32), viewings, viewing[rows], outputs
            )
            self._before = np.ascontiguousarray(shares[rows].T)
            parts.append(self._invert_batch(batch, streams[rows]))
        return Summaries(
            *(np.concatenate(each)[np.argsort(order)] for each in zip(*parts, strict=True))
        )

    def last_pixel(self) -> tuple[np.ndarray, np.ndarray, PixelErrors]:
        """Its draws of all variables, their weights, and its errors."""
        outcomes, after = self._outcomes[:, -1], self._after(self._outcomes["draws"] > 0)[0][:, -1]
        rows = np.concatenate([each["first_draw"] + np.arange(each["draws"]) for each in outcomes])
        weights = self._table.weights[rows] * np.repeat(after, outcomes["draws"])
        first = self._workspace(np.flatnonzero(self._before[:, -1])[0])
        values = self._table.values[rows].astype(float)
        return values, weights / weights.sum(), PixelErrors(first.likelihood.bands)

    def _workspace(self, prior: int) -> Workspace:
        if prior not in self._workspaces:
            self._workspaces[prior] = build_workspace(
                self._emulator, self._priors[prior], self._config, self._room
            )
        return self._workspaces[prior]

    def _batches(self, order: np.ndarray) -> Iterator[np.ndarray]:
        start, size = 0, _BATCH_PIXELS[0]
        while start < len(order):
            self._table.filled[0] = 0
            yield order[start : start + size]
            start += size
            size = int(
                np.clip(size * _BATCH_DRAWS // max(self._table.filled[0], 1), *_BATCH_PIXELS)
            )

    def _invert_batch(self, batch: Batch, streams: np.ndarray) -> Summaries:
        priors, pixels = self._before.shape
        outcomes = self._outcomes = np.zeros((priors, pixels), OUTCOME)
        nodes = empty_nodes(priors, pixels, batch.factors.shape[2])
        modes = np.zeros((priors, pixels, COLUMNS), np.float32)
        fits = [Fits(*each) for each in zip(outcomes, nodes, modes, strict=True)]
        self._fit(batch, fits)
        self._sample(batch, fits, streams)
        shares, log_evidence = self._after(outcomes["draws"] > 0)
        ess = self._joint_ess(shares)

        statistics = np.empty((pixels, len(STATISTICS), COLUMNS), np.float32)
        joined = empty_table(int(outcomes["draws"].sum(axis=0).max()) + 1)
        summarise_pixels(self._table, outcomes, shares, ess, joined, statistics)
        likeliest = shares.argmax(axis=0), np.arange(pixels)
        statistics[:, MAP], best, errors = modes[likeliest], outcomes[likeliest], batch.errors
        chi2 = (best["misfit"] + errors["least_misfit"]) / np.isfinite(batch.spectra).sum(axis=1)
        log_evidence += errors["log_constant"] - 0.5 * errors["least_misfit"]
        spent = outcomes["spent"].sum(axis=0)
        diagnostics = np.column_stack([ess, chi2, best["rmse"], log_evidence, spent, best["bias"]])
        return Summaries(statistics, diagnostics.astype(np.float32), shares.T)

    def _fit(self, batch: Batch, fits: list[Fits]) -> None:
        outcomes, budget = self._outcomes, self._config.sampler.budget
        outcomes["misfit"], first = np.inf, (self._before > 0).argmax(axis=0)
        for prior in np.flatnonzero(self._before.any(axis=1)).tolist():
            left = 3 * budget // 4 - outcomes["spent"].sum(axis=0)
            outcomes["allowance"][prior] = np.where(first == prior, budget, left)
            rows = np.flatnonzero(self._before[prior])
            fit_pixels(self._workspace(prior), batch, fits[prior], rows, first == prior)

    def _sample(self, batch: Batch, fits: list[Fits], streams: np.ndarray) -> None:
        budget, min_ess = self._config.sampler.budget, self._config.sampler.min_ess
        outcomes = self._outcomes
        fitted = ~np.isinf(outcomes["misfit"])
        self._draw(batch, fits, fitted & (fitted.sum(axis=0) > 1))
        shares = self._after(fitted)[0]
        wanting = shares >= _NEGLIGIBLE_SHARE
        for turn, margin in enumerate(_ESS_MARGINS):
            wanted = np.clip(min_ess * shares * margin, min(_LEAST_ESS, min_ess), min_ess)
            left = (budget - outcomes["spent"].sum(axis=0)) * shares
            # Drawing again replaces the earlier draws, so it must be able to afford more of them.
            chosen = wanting & (outcomes["ess"] < wanted) & (left >= 2 * outcomes["draws"] + 1)
            chosen |= (turn == 0) & (shares == shares.max(axis=0)) & fitted
            outcomes["wanted_ess"], outcomes["allowance"] = wanted, np.maximum(left, 1)
            salts = np.arange(len(fits), dtype=np.uint64) + np.uint64(turn * len(fits))
            outcomes["stream"] = streams ^ (salts * np.uint64(0xD1B54A32D192ED03))[:, None]
            self._draw(batch, fits, chosen)
            drawn = outcomes["draws"] > 0
            shares = self._after(drawn)[0]
            wanting = drawn & (drawn.sum(axis=0) > 1) & (self._joint_ess(shares) < min_ess)
            if not wanting.any():
                break

    def _draw(self, batch: Batch, fits: list[Fits], chosen: np.ndarray) -> None:
        for prior in np.flatnonzero(chosen.any(axis=1)).tolist():
            work, rows = self._workspace(prior), np.flatnonzero(chosen[prior])
            while len(rows := rows[draw_pixels(work, batch, fits[prior], rows, self._table) :]):
                self._table = enlarged(self._table)

    def _after(self, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bayes' rule over the live priors, and the log of their joint evidence."""
        evidence = np.where(live, np.fmax(self._outcomes["log_evidence"], -1e30), -np.inf)
        peak = np.maximum(evidence.max(axis=0), -1e30)
        joint = self._before * np.exp(evidence - peak)
        total = np.maximum(joint.sum(axis=0), 1e-300)
        return joint / total, peak + np.log(total)

    def _joint_ess(self, shares: np.ndarray) -> np.ndarray:
        inverse = (shares**2 / np.fmax(self._outcomes["ess"], 1e-9)).sum(axis=0)
        return np.divide(1, inverse, out=np.zeros(len(inverse)), where=inverse > 0)
