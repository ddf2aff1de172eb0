"""One Sentinel-2 and one Landsat scene from the prosail package, to be spoilt in many ways."""

import functools
import json

import numpy as np

from benchmarks._harness import sensor_bands
from benchmarks._peers import package_spectrum
from tests.scenes import SUN, TYPICAL, write_geotiff

SENTINEL_2 = ["B2", "B3", "B4", "B5", "B6", "B7", "B8", "B8A", "B11", "B12"]
LANDSAT = [f"SR_B{number}" for number in range(1, 8)]
SHAPE = (5, 6)


@functools.cache
def spectra():
    rows = (TYPICAL | {"lai": lai, "rsoil": 0.5} for lai in np.linspace(1, 5, np.prod(SHAPE)))
    return np.array([package_spectrum(list(row.values()), (SUN, 0, 0)) for row in rows])


def reflectance(sensor="sentinel-2a"):
    return sensor_bands(sensor).resample(spectra()).T.reshape(-1, *SHAPE).round(4)


def stack(path, values, names=SENTINEL_2, **more):
    more.setdefault("tags", {"sun_zenith": SUN})
    return write_geotiff(path, values, centres=[], scale=None, names=names, **more)


def table(path, values, names=SENTINEL_2, **columns):
    columns = {name: np.resize(cells, values[0].size) for name, cells in columns.items()}
    columns |= dict(zip(names, values.reshape(len(values), -1), strict=True))
    lines = (columns, *zip(*columns.values(), strict=True))
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return path


def facts_of(command, *arguments):
    """What `info` says, with its notes as one text."""
    facts = json.loads(command("info", *arguments, "--json").out)
    return facts | {"said": "\n".join(facts["assumptions"])}
