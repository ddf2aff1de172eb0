"""A table of spectra in, a table of results out."""

from pathlib import Path
from typing import Any

import numpy as np

from retrieval.config import Config
from retrieval.errors import InputError
from retrieval.inversion import Inverter, build_emulator, build_prior, checked_inverter
from retrieval.outputs import check_new_file, finished_record, plan_of, write_json, write_table
from retrieval.scene import open_table
from retrieval.variables import count_flags

from ._chunks import nothing_to_invert
from ._running import RunOptions, Stopwatch
from ._scheduling import scheduler_for


def invert_table(path: Path, output: Path, config: Config, options: RunOptions) -> dict[str, Any]:
    """Return the run's record, which is also written beside the result."""
    if output.suffix.lower() != ".csv":
        raise InputError(
            f"A table of spectra gives a CSV file: use -o {output.stem or 'result'}.csv"
        )
    if options.resume:
        raise InputError("--resume applies to images: a table is inverted in one go.")
    record_path, watch, progress = output.with_suffix(".run.json"), Stopwatch(), options.progress
    with watch.timing("opening"):
        spectra = open_table(path, config)
    if spectra.decisions["sun_zenith"] is None:
        raise InputError(
            f"{path.name} gives no sun angle: add --sun-zenith, or a column sun_zenith."
        )
    check_new_file(output, options.overwrite, path)
    progress.announce(spectra.assumptions)
    progress.warn_if_slow(config.sampler, len(spectra.angles))
    rows = spectra.reflectance, spectra.angles, np.zeros(len(spectra.angles), bool)
    with watch.timing("emulator"):
        emulator = build_emulator(spectra.bands, config, options.emulator)
        inverter, check = checked_inverter(Inverter(emulator, build_prior(config), config), *rows)
    if check is None:
        raise nothing_to_invert(int(np.bitwise_or.reduce(inverter.screen(*rows)[1])))
    progress.report_check(check, inverter.emulator)
    with watch.timing("inversion"):
        layers = _invert_rows(inverter, rows, options)
    table = spectra.table
    record = finished_record(
        plan_of(path, [path], config, options.emulator),
        spectra.decisions,
        spectra.assumptions,
        inverter,
        check,
        count_flags(layers[-1]),
        watch.seconds,
    )
    write_table(output, table.other_names, table.other_cells, inverter.variables, layers)
    write_json(record_path, record | {"command": list(options.command)})
    return record


def _invert_rows(
    inverter: Inverter, rows: tuple[np.ndarray, ...], options: RunOptions
) -> np.ndarray:
    count, size = len(rows[0]), inverter.config.pixels.chunk_size**2
    arrays = (*rows, np.arange(count))
    parts = [[array[start : start + size] for array in arrays] for start in range(0, count, size)]
    results = {}

    def keep(part: list[np.ndarray], layers: np.ndarray) -> None:
        results[part[-1][0]] = layers
        options.progress.advance(layers.shape[1])

    with (
        scheduler_for(options.scheduler, options.workers) as scheduler,
        options.progress.running(count, 0, "spectra"),
    ):
        scheduler.run(lambda part: inverter.invert(*part), parts, keep)
    return np.hstack([results[start] for start in sorted(results)])
