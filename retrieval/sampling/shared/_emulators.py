"""RADIS's emulators of a log-density, built by regression on its nodes (Section 4.2)."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.spatial import KDTree

from retrieval.errors import InputError

from ._gaussian_process import GaussianProcess, finite_floor
from ._inverse_problem import InverseProblem
from ._nearest import nearest_among
from ._target import Box
from ._weights import log_sum

# A number of nearest neighbours, or a Gaussian process on the log-density or on the density.
Regression: TypeAlias = int | Literal["gp", "gp-density"]


class Nodes(NamedTuple):
    points: np.ndarray
    values: np.ndarray
    outputs: np.ndarray  # of the forward model; no columns without one

    def take(self, rows: np.ndarray) -> "Nodes":
        return Nodes(*(part[rows] for part in self))

    def joined(self, other: "Nodes") -> "Nodes":
        """Both sets, with each point once."""
        both = Nodes(*map(np.concatenate, zip(self, other, strict=True)))
        return both.take(np.sort(np.unique(both.points, axis=0, return_index=True)[1]))


class Layout(NamedTuple):
    """What stays the same as an emulator gains nodes."""

    regression: Regression
    metric: np.ndarray  # distances are measured between points @ metric
    problem: InverseProblem | None
    noise: float


class Emulation:
    """Call it with points shaped (n, d) to get the emulated log-density, shaped (n,)."""

    def __init__(
        self, nodes: Nodes, support: Box, layout: Layout, earlier: "Emulation | None" = None
    ) -> None:
        self._nodes, self._support, self._layout = nodes, support, layout
        self._process: GaussianProcess | None = None
        self._predict = self._regress(earlier._process if earlier else None)

    @property
    def nodes(self) -> np.ndarray:
        """The points that it was built on."""
        return self._nodes.points

    def __call__(self, points: np.ndarray) -> np.ndarray:
        points = np.asarray(points, dtype=float)
        values, inside = np.full(len(points), -np.inf), self._support.contains(points)
        if inside.any():
            predicted, problem = (
                self._predict(points[inside] @ self._layout.metric),
                self._layout.problem,
            )
            values[inside] = (
                problem._log_density(points[inside], predicted) if problem else predicted
            )
        return values

    def forward(self, points: np.ndarray) -> np.ndarray:
        """The emulated outputs, if the density was an InverseProblem."""
        if not self._layout.problem:
            raise InputError("Only the emulator of an InverseProblem has a forward model.")
        return self._predict(np.asarray(points, dtype=float) @ self._layout.metric)

    def _with(self, more: Nodes) -> "Emulation":
        return Emulation(self._nodes.joined(more), self._support, self._layout, self)

    def _regress(self, earlier: GaussianProcess | None) -> Callable[[np.ndarray], np.ndarray]:
        regression, metric, problem, noise = self._layout
        places, values, outputs = (
            self._nodes.points @ metric,
            self._nodes.values,
            self._nodes.outputs,
        )
        if regression == 1:
            nearest, known = nearest_among(places), outputs if problem else values
            return lambda at: known[nearest(at)]
        if isinstance(regression, int):
            tree, ranks = KDTree(places), range(1, min(regression, len(places)) + 1)
            if problem:
                return lambda at: outputs[tree.query(at, ranks)[1]].mean(axis=1)
            return lambda at: log_sum(values[tree.query(at, ranks)[1]], axis=1) - np.log(len(ranks))

        values = finite_floor(values)
        on_density = regression == "gp-density" and not problem
        # Far from the nodes a process returns to zero, so zero is made to mean a low density.
        level = outputs.mean(axis=0) if problem else values.max() if on_density else values.min()
        fitted = (
            outputs - level if problem else np.exp(values - level) if on_density else values - level
        )
        process = self._process = GaussianProcess(places, fitted, noise=noise, earlier=earlier)
        if on_density:
            return lambda at: level + np.log(np.maximum(process.mean(at), 1e-300))
        return lambda at: level + process.mean(at)
