"""Llorente et al., Section 8.1: the evidence of a banana-shaped density from 1,010 evaluations."""

import functools
from typing import Any

import numpy as np

from retrieval.sampling import sample

from .._harness import is_quick, print_header, print_row
from ._runs import mean_and_error, repeated

EVIDENCE = 7.9976
BOUNDS = [(-10, 10)] * 2
VARIANTS: dict[str, dict[str, Any]] = {
    "NN-AIS+U, all nodes": {},
    "A1, sequential": {"update": "a1", "sequential": True},
    "A2 (alpha = beta = 100), sequential": {"update": "a2", "sequential": True},
    "A3": {"update": "a3"},
    "A3, sequential": {"update": "a3", "sequential": True},
    "threshold 0.01": {"update": "threshold", "epsilon": 0.01},
    "resampling by density": {"update": "resample-density"},
    "resampling by error": {"update": "resample-error"},
    "resampling by weighted error": {"update": "resample-weighted-error"},
}


def log_density(points: np.ndarray) -> np.ndarray:
    """With the constants to which the paper's evidence and mean belong."""
    x, y = points.T
    return -((4 - 10 * x - y**2) ** 2) / (2 * 4**2) - (x**2 + y**2) / (2 * 3.5**2)


def run(settings: dict[str, Any], seed: int) -> tuple[float, int]:
    posterior = sample(
        log_density,
        BOUNDS,
        method="nn-ais-plain",
        budget=1010,
        seed=seed,
        initial_nodes=10,
        draws=10,
        **settings,
    )
    assert posterior.emulator is not None
    return (np.exp(posterior.log_evidence) / EVIDENCE - 1) ** 2, len(posterior.emulator.nodes)


def main() -> None:
    runs = 6 if is_quick(__doc__) else 200
    grid = np.stack(np.meshgrid(*[np.linspace(-9.99, 9.99, 1000)] * 2), axis=-1).reshape(-1, 2)
    uniform_variance = np.var(400 * np.exp(log_density(grid)) / EVIDENCE)
    print(f"Uniform sampling with 15,000 evaluations: {uniform_variance / 15_000:.3g}")
    print_header([f"{runs} runs", "Relative MSE of Z", "Uniform draws for that error", "Nodes"])
    for label, settings in VARIANTS.items():
        errors, nodes = repeated(functools.partial(run, settings), runs).T
        print_row(
            label,
            mean_and_error(errors),
            f"{uniform_variance / errors.mean():,.0f}",
            f"{nodes.mean():.0f}",
        )


if __name__ == "__main__":
    main()
