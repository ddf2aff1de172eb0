"""Cloud-Optimized GeoTIFFs, written a tile at a time."""

import errno
import shutil
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

from retrieval.grid import Grid, Window
from retrieval.readers.formats import quietly

TILE = 256


def create_geotiff(path: Path, grid: Grid, count: int, **profile: Any) -> Any:
    with quietly():
        return rasterio.open(
            path,
            "w",
            driver="GTiff",
            height=grid.height,
            width=grid.width,
            count=count,
            crs=grid.crs,
            transform=None if grid.transform.is_identity else grid.transform,
            tiled=True,
            bigtiff="if_safer",
            **profile,
        )


def write_cog(
    path: Path,
    grid: Grid,
    read: Callable[[Window], np.ndarray],
    units: Mapping[str, str],
    tags: Mapping[str, str],
    dtype: str = "float32",
) -> None:
    """``units`` has each band's description and unit."""
    plain, is_float = path.with_suffix(".plain"), dtype == "float32"
    layout = {"dtype": dtype, "blockxsize": TILE, "blockysize": TILE, "interleave": "band"}
    try:
        checksum = 0
        with create_geotiff(
            plain, grid, len(units), nodata=np.nan if is_float else None, **layout
        ) as file:
            file.descriptions, file.units = tuple(units), tuple(units.values())
            file.update_tags(**tags)
            for tile in grid.whole.tiles(TILE, TILE):
                values = np.ascontiguousarray(read(tile), dtype)
                file.write(values, window=tile.ranges)
                checksum = _add_to_checksum(values, checksum)
        with quietly():
            source = rasterio.open(plain)
        with source:
            rasterio.shutil.copy(
                source,
                path,
                driver="COG",
                blocksize=TILE,
                compress="deflate",
                level=1,
                bigtiff="if_safer",
                overview_resampling="average" if is_float else "nearest",
            )
        # GDAL does not report every failed write, so the file is read back.
        if _checksum(path, grid) != checksum:
            raise RasterioError("it does not read back as written")
    except (RasterioError, CPLE_BaseError, SystemError) as error:
        full = shutil.disk_usage(path.parent).free < 2 * 4 * len(units) * grid.height * grid.width
        code, reason = (
            (errno.ENOSPC, "No space left on device") if full else (errno.EIO, str(error))
        )
        raise OSError(code, reason, str(path)) from error
    finally:
        plain.unlink(missing_ok=True)


def _add_to_checksum(values: np.ndarray, checksum: int) -> int:
    return zlib.crc32(np.nan_to_num(values, nan=0).tobytes(), checksum)


def _checksum(path: Path, grid: Grid) -> int:
    with quietly():
        file = rasterio.open(path)
    checksum = 0
    with file:
        for tile in grid.whole.tiles(TILE, TILE):
            checksum = _add_to_checksum(file.read(window=tile.ranges), checksum)
    return checksum
