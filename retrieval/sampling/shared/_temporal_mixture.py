"""Weights against all the proposals that have been used."""

import numpy as np

from ._target import LogDensity
from ._weights import log_ratio


class TemporalMixture:
    """Each proposal meets each point once, and only when weights are asked for."""

    def __init__(self, dimension: int) -> None:
        self.points, self.values = np.zeros((0, dimension)), np.zeros(0)
        self._proposals: list[tuple[LogDensity, int]] = []
        self._log_rate, self._settled = np.zeros(0), 0

    def add(self, log_proposal: LogDensity, points: np.ndarray, values: np.ndarray) -> None:
        self._proposals.append((log_proposal, len(points)))
        self.points, self.values = np.vstack([self.points, points]), np.append(self.values, values)

    def log_weights(self) -> np.ndarray:
        old, rate = len(self._log_rate), np.full(len(self.points), -np.inf)
        rate[:old] = self._log_rate
        possible = np.flatnonzero(np.isfinite(self.values))
        for proposals, rows in (
            (self._proposals[: self._settled], possible[possible >= old]),
            (self._proposals[self._settled :], possible),
        ):
            points = self.points[rows]
            for log_proposal, count in proposals if rows.size else ():
                rate[rows] = np.logaddexp(rate[rows], np.log(count) + log_proposal(points))
        self._log_rate, self._settled = rate, len(self._proposals)
        return log_ratio(self.values, rate - np.log(len(rate)))
