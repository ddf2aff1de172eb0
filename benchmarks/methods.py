"""Every method on the same real EnMAP pixels, against a reference posterior."""

import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from prosail_emulation.inputs import NAMES
from retrieval.config import METHODS
from retrieval.inversion import Inverter, build_inverter
from retrieval.sampling.shared import moments, normalised

from . import _harness as harness
from ._harness import print_header, print_row
from .reference import log_posterior_of

FIXED = {"n": 1.6, "car": 10, "ant": 1, "cbrown": 0.1, "cm": 0.004, "ala": 55, "hspot": 0.1}
FIXED |= {"rsoil": 0.7, "psoil": 0.5}


def reference_moments(
    inverter: Inverter, spectrum: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """By brute force: draws from the prior, weighted with a dense covariance."""
    draws = inverter.prior.first.sample(count, np.random.default_rng(0))
    free = draws[:, [NAMES.index(name) for name in inverter.prior.free]]
    log_posterior = log_posterior_of(inverter, spectrum)
    values = np.concatenate([log_posterior(part) for part in np.array_split(free, count // 10_000)])
    mean, covariance = moments(free, normalised(values - inverter.prior.first.log_density(draws)))
    return mean, np.sqrt(covariance.diagonal())


def compare(parameters: dict[str, Any], pixels: int, draws: int) -> dict[str, list[str]]:
    bands, spectra = harness.real_spectra(harness.TILE)
    spectra = spectra[np.linspace(0, len(spectra) - 1, pixels).astype(int)]
    base = build_inverter(bands, harness.classic_config({"parameters": parameters}))
    means, sds = np.swapaxes([reference_moments(base, each, draws) for each in spectra], 0, 1)
    harness.invert_spectra(base, spectra[:1])
    rows = {}
    for method in METHODS:
        config = harness.classic_config({"parameters": parameters}, method=method, sharing=False)
        start = time.perf_counter()
        results = harness.invert_spectra(Inverter(base.emulator, base.prior, config), spectra)
        seconds = (time.perf_counter() - start) / pixels
        found = np.column_stack([results[f"{name}_mean"] for name in base.prior.free])
        error = np.sqrt(np.mean(((found - means) / sds) ** 2))
        figures = (
            f"{error:.2f}",
            f"{np.median(results['ess']):,.0f}",
            f"{results['evaluations'].mean():,.0f}",
        )
        rows[method] = [*figures, f"{seconds:.2g}"]
    return rows


def main() -> None:
    pixels, draws = (2, 50_000) if harness.is_quick(__doc__) else (4, 500_000)
    few, all_free = compare(FIXED, pixels, draws), compare({}, pixels, draws)
    print(f"{pixels} pixels. The error is the RMS error of the posterior means, in posterior sd.")
    print_header(["Method", *(f"{n} free: error, ESS, evaluations, seconds" for n in (3, 12))])
    for method in METHODS:
        print_row(f"`{method}`", "; ".join(few[method]), "; ".join(all_free[method]))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
