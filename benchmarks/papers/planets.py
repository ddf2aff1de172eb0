"""Llorente et al., Section 8.3: two planets from radial velocities, against plain sampling."""

import functools
import time
from typing import Any

import numpy as np

from retrieval.sampling import sample

from .._harness import is_quick, print_header, print_row
from ._runs import mean_and_error, repeated

# The mean velocity; then each planet's amplitude, periastron, eccentricity, period and passage.
TRUTH = np.array([2, 25, 0.61, 0.1, 15, 3, 5, 0.17, 0.3, 115, 25])
# The time of passage is sampled as a share of the period, which makes the prior a box.
BOUNDS = [(-20, 20), *[(0, 50), (0, 2 * np.pi), (0, 1), (0, 365), (0, 1)] * 2]
TIMES = np.sort(np.random.default_rng(0).uniform(0, 365, 50))
_PERIODS, _PASSAGES = [4, 9], [5, 10]


def velocities(parameters: np.ndarray) -> np.ndarray:
    total = parameters[:, :1]
    for planet in np.split(parameters[:, 1:], 2, axis=1):
        amplitude, periastron, eccentricity, period, passage = planet.T[:, :, None]
        mean = 2 * np.pi * ((TIMES - passage) / period % 1)
        eccentric = mean + 0.85 * eccentricity * np.sign(np.pi - mean)
        for _ in range(5):  # Newton's method on Kepler's equation, from Danby's start
            eccentric -= (eccentric - eccentricity * np.sin(eccentric) - mean) / (
                1 - eccentricity * np.cos(eccentric)
            )
        true = 2 * np.arctan(
            np.sqrt((1 + eccentricity) / (1 - eccentricity)) * np.tan(eccentric / 2)
        )
        total = total + amplitude * (np.cos(true + periastron) + eccentricity * np.cos(periastron))
    return total


def physical(points: np.ndarray) -> np.ndarray:
    parameters = points.copy()
    parameters[:, _PASSAGES] *= points[:, _PERIODS]
    return parameters


def run(settings: dict[str, Any], seed: int) -> tuple[float, float, float]:
    observed = velocities(TRUTH[None])[0] + np.random.default_rng(1).normal(size=len(TIMES))

    def log_density(points: np.ndarray) -> np.ndarray:
        return -0.5 * ((velocities(physical(points)) - observed) ** 2).sum(axis=1)

    start = time.process_time()
    posterior = sample(log_density, BOUNDS, seed=seed, **settings)
    seconds, mean = time.process_time() - start, posterior.weights @ physical(posterior.samples)
    # The planets can swap their labels, so the better of the two labellings counts.
    swapped = np.concatenate([mean[:1], mean[6:], mean[1:6]])
    error = min(np.mean((each / TRUTH - 1) ** 2) for each in (mean, swapped))
    return error, -2 * log_density(posterior.map[None])[0], seconds


def main() -> None:
    budget, runs = (5000, 4) if is_quick(__doc__) else (20_000, 12)
    ours = {
        "method": "nn-ais-plain",
        "update": "a3",
        "draws": budget // 20,
        "inner_draws": budget,
    }
    cases = {"NN-AIS+U with A3": ours | {"budget": budget}}
    cases |= {
        f"IS, {times} times the budget": {"method": "is", "budget": times * budget}
        for times in (1, 2, 4)
    }
    print_header(
        [f"{budget:,} evaluations, {runs} runs", "Relative MSE", "Best chi-squared", "Seconds"]
    )
    for label, settings in cases.items():
        errors, chi2, seconds = repeated(functools.partial(run, settings), runs).T
        print_row(
            label,
            mean_and_error(errors, ".0f"),
            mean_and_error(chi2, ".0f"),
            f"{seconds.mean():.2f}",
        )


if __name__ == "__main__":
    main()
