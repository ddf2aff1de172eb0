"""Bugallo et al., Section VI-A: a position and six noise levels from a wireless sensor network."""

import functools
from typing import Any

import numpy as np

from retrieval.sampling import sample

from .._harness import is_quick, print_header, print_row
from ._runs import mean_and_error, repeated

SENSORS = np.array([[3, -8], [8, 10], [-4, -6], [-8, 1], [10, 0], [0, 10]])
TRUTH = np.array([2.5, 2.5, 1, 2, 1, 0.5, 3, 0.2])
BOUNDS = [(-30, 30)] * 2 + [(0.01, 20)] * 6
_READINGS = 20
# The paper's best error for each method that it ran, with the settings of that cell.
CELLS: dict[str, tuple[float | str, dict[str, Any]]] = {
    "pmc": (0.61, {"proposals": 1000}),
    "dm-pmc, global": (0.75, {"proposals": 5, "draws": 200}),
    "dm-pmc, local": (0.77, {"proposals": 5, "draws": 200, "resampling": "local"}),
    "amis, fixed scale": (0.72, {"draws": 100, "adapt_covariance": False}),
    "lais": (1.06, {"proposals": 10, "draws": 1}),
    "amis": ("", {}),
    "m-pmc": ("", {}),
    "n-pmc": ("", {}),
    "apis": ("", {}),
    "gapis": ("", {}),
    "is": ("", {}),
}


def levels(positions: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.linalg.norm(positions[:, None] - SENSORS, axis=2))


def run(method: str, settings: dict[str, Any], seed: int) -> float:
    noise = np.random.default_rng([seed, 1]).normal(size=(_READINGS, len(SENSORS)))
    readings = levels(TRUTH[None, :2]) + TRUTH[2:] * noise

    def log_density(points: np.ndarray) -> np.ndarray:
        squares = (readings.mean(axis=0) - levels(points[:, :2])) ** 2 + readings.var(axis=0)
        return -_READINGS * (np.log(points[:, 2:]) + squares / (2 * points[:, 2:] ** 2)).sum(axis=1)

    settings = {"start": [(1, 4)] * 8} | ({} if method == "is" else {"scale": 1}) | settings
    posterior = sample(log_density, BOUNDS, method=method, budget=10_000, seed=seed, **settings)
    return float(((posterior.mean - TRUTH) ** 2).sum())


def main() -> None:
    runs = 6 if is_quick(__doc__) else 40
    print_header([f"Squared error, summed over 8 unknowns; {runs} runs", "Ours", "Paper"])
    for label, (paper, settings) in CELLS.items():
        errors = repeated(functools.partial(run, label.partition(",")[0], settings), runs)
        print_row(label, mean_and_error(errors, ".2f"), paper)


if __name__ == "__main__":
    main()
