"""Finished chunks to the final maps and the quicklook."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio

from .._grid import Grid, Window
from .._scheduling import LocalThreads
from .._variables import DIAGNOSTICS, FLAG_BITS, STATISTICS, VARIABLES, Flag
from ..readers._layers import placed
from ..readers._product import Placement
from ._chunk_store import ChunkStore
from ._folder import QUICKLOOK_FILE
from ._geotiff import TILE, write_cog
from ._pictures import overview

_GDAL_CACHE_BYTES = 16_000_000
_MOST_WRITERS = 4


@dataclass(frozen=True)
class MapLayers:
    """The results on the grid of the maps."""

    store: ChunkStore
    grid: Grid
    placement: Placement | None

    def tiles(self) -> Iterator[Window]:
        return self.grid.whole.tiles(TILE, TILE)

    def read(self, name: str, window: Window) -> np.ndarray:
        fill = float(Flag.NO_DATA) if name == "flags" else np.nan
        return placed(functools.partial(self.store.read, name), self.placement, fill)(window)

    def overview(self, name: str) -> np.ndarray:
        return overview(functools.partial(self.read, name), self.grid)


def write_maps(
    maps: MapLayers, variables: tuple[str, ...], folder: Path, title: str, workers: int | None
) -> None:
    def cog(
        name: str, units: dict[str, str], meaning: str, dtype: str = "float32"
    ) -> Callable[[], None]:
        read, tags = functools.partial(maps.read, name), {"long_name": meaning}
        return lambda: write_cog(folder / f"{name}.tif", maps.grid, read, units, tags, dtype)

    def quicklook() -> None:
        from ._quicklook import draw_quicklook

        draw_quicklook(maps.overview, variables, title, folder / QUICKLOOK_FILE)

    writers = [
        quicklook,
        *(
            cog(n, dict.fromkeys(STATISTICS, VARIABLES[n].unit), VARIABLES[n].meaning)
            for n in variables
        ),
        cog("diagnostics", {name: each.unit for name, each in DIAGNOSTICS.items()}, "diagnostics"),
        cog("flags", {"flags": "1"}, FLAG_BITS, "uint8"),
    ]
    threads = LocalThreads(min(LocalThreads(workers).workers, _MOST_WRITERS))
    with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES):
        threads.run(lambda write: write(), writers, lambda *_: None)
