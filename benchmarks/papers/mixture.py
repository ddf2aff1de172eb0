"""Llorente et al., Section 8.2: the evidence of three Gaussians in ten dimensions."""

import functools
from typing import Any

import numpy as np

from retrieval.sampling import sample
from retrieval.sampling.shared import Gaussians

from .._harness import is_quick, print_header, print_row
from ._runs import mean_and_error, repeated

TARGET = Gaussians(np.array([[5] + [0] * 9, [-7] + [0] * 9, [1] * 10]), 4 * np.eye(10))
_AMIS = {"method": "amis", "adapt_covariance": False}
_WITH_LAIS = {"method": "nn-ais-plain", "parametric": "lais"}
# Each method's best cell of Tables 5 to 7: the paper's error, and its settings.
CELLS: dict[str, tuple[float, dict[str, Any]]] = {
    "PMC, N = 100, ξ = 6": (0.4544, {"method": "pmc", "proposals": 100, "scale": 6}),
    "DM-PMC, N = 100, ξ = 5": (
        0.1901,
        {"method": "dm-pmc", "proposals": 100, "draws": 1, "scale": 5},
    ),
    "OC-LAIS, N = 500, ξ = 4": (
        0.0857,
        {"method": "lais", "one_chain": True, "proposals": 500, "draws": 1, "scale": 4},
    ),
    "NN-AIS+LAIS, 500 states, N = 250, ξ = 4": (
        0.0989,
        _WITH_LAIS | {"initial_nodes": 500, "draws": 250, "scale": 4},
    ),
    "the same, with 80% of draws from LAIS": (
        0.0989,
        _WITH_LAIS | {"initial_nodes": 500, "draws": 250, "scale": 4, "parametric_share": 0.8},
    ),
    "AMIS, E = 1,000, M = 500, ξ = 6": (0.9989, _AMIS | {"draws": 500, "scale": 6}),
    "the same, started within ±30": (
        0.9989,
        _AMIS | {"draws": 500, "scale": 6, "start": [(-30, 30)] * 10},
    ),
    "AMIS, E = 5,000, M = 100, ξ = 6": (0.0656, _AMIS | {"draws": 100, "scale": 6, "budget": 5000}),
}


def run(settings: dict[str, Any], seed: int) -> float:
    settings = {"budget": 1000, "start": [(-15, 15)] * 10, **settings}
    posterior = sample(TARGET.log_density, [(-np.inf, np.inf)] * 10, seed=seed, **settings)
    return abs(np.exp(posterior.log_evidence) - 1)


def main() -> None:
    runs = 20 if is_quick(__doc__) else 500
    print_header([f"Mean absolute error of Z, {runs} runs", "Ours", "Paper"])
    for label, (paper, settings) in CELLS.items():
        print_row(
            label, mean_and_error(repeated(functools.partial(run, settings), runs), ".3f"), paper
        )


if __name__ == "__main__":
    main()
