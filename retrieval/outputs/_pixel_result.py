"""One pixel's whole result, and its draws as a table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from retrieval.inversion import PixelPosterior
from retrieval.variables import VARIABLES

from ._files import replacing


@dataclass(frozen=True)
class PixelResult:
    label: str
    observed: np.ndarray
    posterior: PixelPosterior
    statistics: dict[str, dict[str, float]]
    diagnostics: dict[str, float]
    flags: int
    exact: bool


def write_draws(result: PixelResult, path: Path) -> None:
    parameters, weights, problem = result.posterior
    with replacing(path) as partial:
        table = np.column_stack([weights, problem.variables(parameters)])
        np.savetxt(
            partial, table, "%.7g", ",", header=",".join(["weight", *VARIABLES]), comments=""
        )
