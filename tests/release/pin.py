"""Write a release's fixtures. With that release installed: python -m tests.release.pin FOLDER"""

import json
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil

from . import surface

COMMAND = [sys.executable, "-P", "-m", "prosail_retrieval_cli"]
PRESETS = ("crop", "grass", "forest", "paper")
# Lines are run in the fixtures' folder, in this order.
SIMULATE = "simulate -o scene.tif --height 8 --width 8 --sensor sentinel-2a --seed 2"
TRAIN = "emulator train scene.tif -o emulator.npz"
WITH_EMULATOR = "invert scene.tif --emulator emulator.npz --chunk-size 4 --min-ess 2000 -o maps"
UNFINISHED = "invert scene.tif --chunk-size 4 --min-ess 2000 --workers 1 -o unfinished"
TABLE = "invert spectra.csv --config {0}.toml --min-ess 2000 -o {0}.csv"


def run(line, folder):
    words = [*COMMAND, *shlex.split(line)]
    return subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE).stdout


def write_spectra(folder):
    """One pixel from each of several fields."""
    run("simulate -o strip.tif --height 1 --width 208 --sensor sentinel-2a", folder)
    with rasterio.open(folder / "strip.tif") as scene:
        centres = [scene.tags(band)["wavelength"] for band in scene.indexes]
        spectra = scene.read()[:, 0, ::26]
    with rasterio.open(folder / "strip_truth.tif") as truth:
        lai = truth.read(truth.descriptions.index("lai") + 1)[0, ::26]
    table = np.column_stack([lai, np.full(len(lai), 35), spectra.T])
    header = ",".join(["field_lai", "sun_zenith", *centres])
    np.savetxt(folder / "spectra.csv", table, "%.4f", ",", header=header, comments="")
    for path in folder.glob("strip*"):
        path.unlink()


def compress(path):
    rasterio.shutil.copy(path, path.with_suffix(".small"), driver="GTiff", compress="deflate")
    path.with_suffix(".small").replace(path)


def leave_unfinished(folder):
    work = folder / "unfinished/.unfinished"
    with subprocess.Popen([*COMMAND, *shlex.split(UNFINISHED)], cwd=folder) as process:
        while len(list(work.glob("chunks/*.npy"))) < 2 and process.poll() is None:
            time.sleep(0.001)
        process.kill()
    shutil.rmtree(work / "staged")


def pin(folder):
    folder.mkdir()
    run(SIMULATE, folder)
    for path in list(folder.glob("*.tif")):
        compress(path)
    for line in (TRAIN, WITH_EMULATOR):
        run(line, folder)
    write_spectra(folder)
    for preset in PRESETS:
        (folder / f"{preset}.toml").write_bytes(run(f"config --preset {preset}", folder))
        run(TABLE.format(preset), folder)
    leave_unfinished(folder)
    for path in (*folder.rglob("*.json"), *folder.rglob("*.html")):
        path.write_text(path.read_text("utf-8").replace(str(folder), "/survey"), "utf-8")
    for name, listed in (("commands", surface.commands()), ("python", surface.python_names())):
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in listed.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    pin(Path(sys.argv[1]).absolute())
