"""What each release offered to programs is still there, and still works."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

from . import surface

RELEASES = sorted(Path(__file__).parent.glob("v[0-9]*"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)

SETTINGS = "--config crop.toml --preset crop --exclude 2000-2300"
ANGLES = "--sun-zenith 35 --view-zenith 0 --relative-azimuth 0"
READING = f"{SETTINGS} {ANGLES} --scale 1 --offset 0 --geometry angles.tif --mask mask.tif"
SAMPLING = "--min-ndvi 0 --method nn-ais --min-ess 20 --budget 500 --seed 1"
# Of each group of rivals, one goes with each run of a command.
RIVALS = (
    ("--wavelengths bands.txt", "--sensor sentinel-2a", "--srf curves.csv"),
    ("--window 0 0 2 2", "--bounds 500000 5399940 500060 5400000", "--window 1 1 1 1"),
    ("--product-masks", "--no-product-masks", "--product-masks"),
    ("--sharing", "--no-sharing", "--sharing"),
    ("--noise", "--no-noise", "--noise"),
    ("--emulator given.npz", "--exact", "--exact"),
    ("--resume", "--resume", "--resume"),
    ("--row 0 --col 0", "--lon 9.0001 --lat 48.7529", "--row 1 --col 1"),
    ("--output {}", "-o {}", "-o {}"),
    ("--quiet", "-q", "-q"),
)
LINES = {
    "info": (f"scene.tif --json {READING}", ""),
    "invert": (f"scene.tif {READING} {SAMPLING} --workers 1 --chunk-size 4 --overwrite", "new"),
    "pixel": (f"scene.tif {READING} {SAMPLING} --variable lai --draws d.csv --overwrite", "p.png"),
    "export": (
        "maps --variable lai --statistic sd --drop-flagged --keep-flag low-ess --overwrite",
        "e.tif",
    ),
    "report": ("maps", ""),
    "validate": (
        "maps --truth plots.csv --column lai=area --crs EPSG:32632 --json --overwrite",
        "v.png",
    ),
    "simulate": (f"--height 2 --width 2 {SETTINGS} {ANGLES} --seed 1 --overwrite", "s.tif"),
    "config": ("--preset grass", ""),
    "emulator train": (f"scene.tif {SETTINGS} --scale 1 --offset 0 --overwrite", "e.npz"),
    "emulator check": ("emulator.npz --spectra 16 --seed 1 --json", ""),
}


def listed(release, name):
    return json.loads((release / f"{name}.json").read_text())


def test_every_python_name_takes_the_arguments_that_it_took(release):
    now = surface.python_names()
    for name, before in listed(release, "python").items():
        assert now[name].get("value") == before.get("value"), name
        assert set(now[name].get("items", ())) >= set(before.get("items", ())), name
        if "positional" in before:
            positional, keyword = now[name]["positional"], now[name]["keyword"]
            count = len(before["positional"])
            assert positional[:count] == before["positional"], name
            assert set(keyword) >= set(before["keyword"]), name
            added = {*positional[count:], *keyword} - set(before["keyword"])
            assert all(each.endswith("=") for each in added), name


def test_every_command_takes_the_options_that_it_took(release):
    now = surface.commands()
    for name, before in listed(release, "commands").items():
        for spelling, option in now[name].items():
            assert not option["required"] or before[spelling]["required"], (name, spelling)
        for spelling, option in before.items():
            assert now[name][spelling]["values"] == option["values"], (name, spelling)


def write_side_files(command, folder):
    facts = json.loads(command("info", "scene.tif", "--json").out)
    centres, widths = facts["wavelengths_nm"], facts["fwhm_nm"]
    bands = list(zip(centres, widths, strict=True))
    (folder / "bands.txt").write_text("".join(f"{centre} {width}\n" for centre, width in bands))
    rows = ([nm, *(int(abs(nm - c) < w / 2) for c, w in bands)] for nm in range(400, 2501, 2))
    (folder / "curves.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    (folder / "plots.csv").write_text("x,y,area\n500015,5399985,2\n500045,5399985,3\n")
    command("export", "maps", "-o", "mask.tif", "--variable", "ess")
    command("export", "maps", "-o", "angles.tif", "--variable", "n,car,lai")
    shutil.copy(folder / "emulator.npz", folder / "given.npz")


@pytest.mark.parametrize("name", LINES)
def test_every_option_still_runs(command, tmp_path, release, name):
    """`demo` and `--scheduler` take long, and run in the tests of the commands and of clusters."""
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    write_side_files(command, tmp_path)
    options, (line, output) = listed(release, "commands")[name], LINES[name]
    groups = [group for group in RIVALS if group[0].split()[0] in options]
    used = {"--scheduler"}
    for turn in range(3 if "--srf" in options else 2 if groups else 1):
        words = shlex.split(" ".join([line, *(group[turn] for group in groups)]).format(output))
        command(*name.split(), *words)
        used |= set(words)
    assert {spelling for spelling in options if spelling.startswith("-")} <= used
    assert set(listed(release, "commands")) == {"demo", *LINES}
