"""The main job: an image in, a folder of maps out."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from retrieval.config import Config
from retrieval.grid import Window
from retrieval.inversion import Inverter, build_emulator, build_prior
from retrieval.outputs import (
    EMULATOR_FILE,
    QUICKLOOK_FILE,
    REPORT_DATA_FILE,
    ChunkStore,
    FinishedRun,
    MapLayers,
    OutputFolder,
    finished_record,
    map_writers,
    plan_of,
)
from retrieval.scene import open_path, require_sun
from retrieval.variables import count_flags

from ._chunks import Job, probe_scene
from ._progress import Progress
from ._report_sample import gather_report_data
from ._running import RunOptions, Stopwatch
from ._scheduling import LocalThreads, Scheduler, scheduler_for

_GDAL_CACHE_BYTES = 16_000_000
_MOST_WRITERS = 4


def invert_raster(path: Path, output: Path, config: Config, options: RunOptions) -> dict[str, Any]:
    """Return what is written to run.json. Nothing is written until the input has proved usable."""
    watch, progress = Stopwatch(), options.progress
    with watch.timing("opening"):
        scene = open_path(path, config)
        require_sun(scene.conditions.angles)
        plan = plan_of(path, scene.files, config, options.emulator, scene.decisions)
    folder = OutputFolder(output, plan, resume=options.resume, overwrite=options.overwrite)
    if record := folder.check(scene.files):
        progress.say(f"{output} is complete already.")
        return record
    progress.announce(scene.assumptions)
    progress.warn_if_slow(config.sampler, scene.whole.height * scene.whole.width)

    with scheduler_for(options.scheduler, options.workers) as scheduler:
        with watch.timing("emulator"):
            begun = folder.begun()
            emulator = build_emulator(
                scene.bands, config, begun.emulator if begun else options.emulator
            )
            inverter = Inverter(emulator, build_prior(config), config)
            if begun:
                check = begun.check
            else:
                inverter, check = probe_scene(inverter, scene)
                progress.report_check(check, inverter.emulator)
        job = Job(scene, inverter)
        with folder.claimed(scene.files, inverter.emulator, check):
            store = ChunkStore(folder.chunks, scene.whole, job.chunk_size, job.layers)
            with watch.timing("inversion"):
                resumed = _invert_chunks(job, store, scheduler, progress)
            with watch.timing("writing"):
                maps = MapLayers(store, scene.grid, scene.placement)
                _write_maps(maps, inverter.variables, folder.staged, path.name, options.workers)
                inverter.emulator.save(folder.staged / EMULATOR_FILE)
            counts: Counter[str] = Counter()
            for tile in maps.tiles():
                counts.update(count_flags(maps.read("flags", tile)))
            record = finished_record(
                plan, scene.decisions, scene.assumptions, inverter, check, counts, watch.seconds
            )
            record |= {"command": list(options.command), "resumed_chunks": resumed}
            _write_report(FinishedRun(folder.staged, record), job, maps)
            return folder.publish(record)


def _write_maps(
    maps: MapLayers, variables: tuple[str, ...], folder: Path, title: str, workers: int | None
) -> None:
    def quicklook() -> None:
        from retrieval.report import draw_quicklook  # matplotlib loads beside the other writers.

        draw_quicklook(maps.overview, variables, title, folder / QUICKLOOK_FILE)

    writers = [quicklook, *map_writers(maps, variables, folder)]
    threads = LocalThreads(min(LocalThreads(workers).workers, _MOST_WRITERS))
    with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES):
        threads.run(lambda write: write(), writers, lambda *_: None)


def _write_report(run: FinishedRun, job: Job, maps: MapLayers) -> None:
    from retrieval.report import true_colour, write_report

    colour = true_colour(maps.overview("true_colour"))
    gather_report_data(job.scene, job.inverter, maps.store, colour).save(
        run.folder / REPORT_DATA_FILE
    )
    write_report(run)


def _invert_chunks(job: Job, store: ChunkStore, scheduler: Scheduler, progress: Progress) -> int:
    """Invert what the store lacks; return how many chunks it had already."""
    chunks = list(job.chunks())
    missing = [chunk for chunk in chunks if not store.has(chunk)]
    total = job.scene.whole.height * job.scene.whole.width

    def keep(chunk: Window, layers: np.ndarray) -> None:
        store.save(chunk, layers)
        progress.advance(chunk.height * chunk.width)

    with progress.running(total, total - sum(chunk.height * chunk.width for chunk in missing)):
        scheduler.run(job.run, missing, keep)
    return len(chunks) - len(missing)
