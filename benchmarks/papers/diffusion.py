"""Sharp, van Bloemen Waanders and Marzouk, Section 5.2: a source's position, over three grids."""

import functools

import numpy as np
from scipy import linalg

from retrieval.sampling import sample
from retrieval.sampling.shared import moments, normalised

from .._harness import is_quick, print_header, print_row
from ._runs import repeated

_WIDTH, _NOISE_SD = 0.15, 0.2
_SENSORS = np.arange(1, 5) / 5
_GRIDS, _DATA_GRID = (16, 64, 128), 256
_TRUTH = np.array([[0.25, 0.25]])  # The paper does not give its own.


def readings(cells: int, sources: np.ndarray) -> np.ndarray:
    """The five-point Poisson solution, by the sine transform, interpolated to the 16 sensors."""
    nodes, modes = np.arange(cells + 1) / cells, np.arange(1, cells)
    sines = np.sqrt(2 / cells) * np.sin(np.pi * np.outer(nodes, modes))
    eigenvalues = (2 * cells * np.sin(np.pi * modes / (2 * cells))) ** 2
    at_sensors = np.maximum(1 - cells * np.abs(_SENSORS[:, None] - nodes), 0) @ sines
    x, y = (np.exp(-((nodes - each[:, None]) ** 2) / (2 * _WIDTH**2)) @ sines for each in sources.T)
    green = -5 / (2 * np.pi * _WIDTH) / (eigenvalues[:, None] + eigenvalues)
    solution = (x[:, None] * at_sensors) @ green @ (y[:, None] * at_sensors).transpose(0, 2, 1)
    return solution.reshape(len(sources), -1)


def log_likelihood(cells: int, observed: np.ndarray, sources: np.ndarray) -> np.ndarray:
    return -0.5 * (((readings(cells, sources) - observed) / _NOISE_SD) ** 2).sum(axis=1)


def run(noise_sd: float, seed: int) -> tuple[float, float, int]:
    """The errors of the mean and covariance, as shares of the prior's; and the evaluations."""
    observed = readings(_DATA_GRID, _TRUTH)[0] + np.random.default_rng(0).normal(0, noise_sd, 16)
    *cheap, finest = (
        lambda x, cells=cells: log_likelihood(cells, observed, x) * (_NOISE_SD / noise_sd) ** 2
        for cells in _GRIDS
    )
    grid = np.stack(np.meshgrid(*[(np.arange(60) + 0.5) / 60] * 2), axis=-1).reshape(-1, 2)
    mean, covariance = moments(grid, normalised(finest(grid)))

    def errors(own_mean: np.ndarray, own_covariance: np.ndarray) -> np.ndarray:
        forstner = np.linalg.norm(np.log(linalg.eigvalsh(own_covariance, covariance)))
        return np.array([np.linalg.norm(own_mean - mean), forstner])

    posterior = sample(
        finest,
        [(0, 1)] * 2,
        method="transport",
        budget=50,
        seed=seed,
        draws=25,
        fidelities=cheap,
        steps=[4, 1],
    )
    relative = errors(posterior.mean, posterior.covariance) / errors(
        np.full(2, 0.5), np.eye(2) / 12
    )
    return relative[0], relative[1], posterior.evaluations + posterior.surrogate_evaluations


def main() -> None:
    runs = 4 if is_quick(__doc__) else 50
    print_header(
        [f"Medians of {runs} runs", "Error of the mean", "Error of the covariance", "Evaluations"]
    )
    for noise_sd in (_NOISE_SD, _NOISE_SD**2):
        mean, covariance, evaluations = np.median(
            repeated(functools.partial(run, noise_sd), runs), axis=0
        )
        print_row(
            f"noise of sd {noise_sd:.2g}", f"{mean:.3f}", f"{covariance:.3f}", f"{evaluations:.0f}"
        )
    print_row("paper", 0.063, 0.079, 175)


if __name__ == "__main__":
    main()
