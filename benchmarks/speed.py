"""The speed of inversion on real EnMAP pixels, against a look-up table and least squares."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from retrieval import Flag
from retrieval.config import load_config
from retrieval.inversion import Inverter, build_inverter
from retrieval.outputs import ChunkStore
from retrieval.runs import Job, LocalThreads, probe_scene
from retrieval.scene import Scene
from retrieval.variables import NOT_INVERTED

from . import _harness as harness
from ._harness import COMMAND, MOSAIC, SUN_ZENITH, TILE, Results, print_header, print_row, seconds
from ._peers import LookUpTable, fit_least_squares


def run_chunks(scene: Scene, inverter: Inverter, workers: int) -> Results:
    """Read, invert, summarise and store every chunk, as a run does."""
    job = Job(scene, inverter)
    with tempfile.TemporaryDirectory() as folder:
        store = ChunkStore(Path(folder), scene.whole, job.chunk_size, job.layers)
        LocalThreads(workers).run(job.run, list(job.chunks()), store.save)
        layers = np.concatenate([store.read(name, scene.whole) for name in job.layers])
    layers = layers.reshape(len(layers), -1)
    inverted = layers[job.layers["flags"].start].astype(int) & NOT_INVERTED == 0
    return harness.named_layers(inverter, layers[:, inverted])


def compare_methods(scene: Scene, inverter: Inverter, repeats: int) -> None:
    shared = run_chunks(scene, inverter, 1)
    count, table = len(shared["ess"]), LookUpTable.build(inverter, SUN_ZENITH)
    alone_inverter = harness.with_sampler(inverter, sharing=False)
    alone = run_chunks(scene, alone_inverter, 1)

    def look_up() -> None:
        spectra, flags = inverter.screen(*scene.read(scene.whole).as_rows())
        table.invert(spectra[flags & NOT_INVERTED == 0])

    few = harness.real_spectra(MOSAIC)[1][:: count // (4 * repeats)]
    angles, config = harness.nadir_angles(1)[0], inverter.config
    rates = {
        "nn-ais": count / seconds(lambda: run_chunks(scene, inverter, 1), repeats),
        "nn-ais, two workers": count / seconds(lambda: run_chunks(scene, inverter, 2), repeats),
        "nn-ais, no sharing": count / seconds(lambda: run_chunks(scene, alone_inverter, 1), 1),
        "look-up table": count / seconds(look_up, repeats),
        "the table's matrix product alone": 256
        / seconds(lambda: table.spectra[:256] @ table.spectra.T, 9),
        "least squares": len(few)
        / seconds(
            lambda: fit_least_squares(few, angles, scene.bands, inverter.prior.first, config), 1
        ),
    }
    print_header(["Method", "Pixels a second", "nn-ais on one core over it"])
    for name, rate in rates.items():
        print_row(name, f"{rate:,.1f}", f"{rates['nn-ais'] / rate:,.2f}")
    print(f"\nTwo workers against one: {rates['nn-ais, two workers'] / rates['nn-ais']:.2f}")
    print_header(["Sharing", "New evaluations a pixel", "Median ESS", "Good fits with ESS 100"])
    for label, results in (("on", shared), ("off", alone)):
        reached = np.mean(results["ess"][results["flags"] & Flag.POOR_FIT == 0] >= 100)
        print_row(
            label,
            f"{results['evaluations'].mean():.0f}",
            f"{np.median(results['ess']):.0f}",
            f"{reached:.1%}",
        )


def fit_on_tile(inverter: Inverter) -> None:
    spectra = harness.real_spectra(TILE)[1]
    results = harness.invert_spectra(inverter, spectra)
    mode = {name: results[f"{name}_map"] for name in inverter.prior.free}
    brightness = inverter.emulator.predict(**mode, sun_zenith=SUN_ZENITH).mean(
        axis=1
    ) / spectra.mean(axis=1)
    print(f"\nTile: median RMSE {np.median(results['rmse']):.4f}")
    print(f"Fitted over observed brightness: {np.median(brightness):.3f}")


def start_up(inverter: Inverter, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        inverter.emulator.save(f"{folder}/given.npz")
        run = [*COMMAND, "invert", str(harness.data_file(TILE)), "-o", f"{folder}/maps", "--quiet"]
        run += ["--overwrite", "--emulator", f"{folder}/given.npz"]
        imports = [sys.executable, "-c", "import numba, xarray, dask.array, rasterio"]
        whole = seconds(lambda: subprocess.run(run, check=True), 2 * repeats + 1)
        peer = seconds(lambda: subprocess.run(imports, check=True), 2 * repeats + 1)
    print(f"A whole process: {whole:.2f} s, {whole / peer:.2f} times the imports' {peer:.2f} s")


def main() -> None:
    repeats = 1 if harness.is_quick(__doc__) else 5
    scene = harness.real_scene(MOSAIC)
    inverter, _ = probe_scene(build_inverter(scene.bands, load_config()), scene)
    with threadpool_limits(1):
        compare_methods(scene, inverter, repeats)
    fit_on_tile(inverter)
    start_up(inverter, repeats)


if __name__ == "__main__":
    main()
