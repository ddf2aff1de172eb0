"""A resumed run never mixes two scenes, or two readings of one."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil

from retrieval.config import load_config
from retrieval.outputs import _fingerprints, plan_of
from retrieval.outputs._record import plan_difference
from retrieval.runs._chunks import Job
from tests.scenes import SUN, assert_same_folders, counts, emulator_for, write_geotiff

PLAN = Path("maps/.unfinished/plan.json")
MASKED = ("scene.tif", "--mask", "masks/scene.tif")


@pytest.fixture
def begin(command, monkeypatch):
    """Leave a run with one chunk done; return the arguments that resume it."""
    emulator_for().save("given.npz")
    Path("masks").mkdir()
    write_geotiff("scene.tif", counts())
    write_geotiff("masks/scene.tif", np.ones((1, 6, 7), np.uint8), (), scale=None)
    invert_chunk = Job.run

    def first_only(job, chunk):
        if chunk.row or chunk.col:
            raise KeyboardInterrupt
        return invert_chunk(job, chunk)

    def run(*arguments):
        line = ["invert", *arguments, "--sun-zenith", SUN, "--emulator", "given.npz"]
        line += ["--chunk-size", 4, "--workers", 1, "-o", "maps"]
        with monkeypatch.context() as patch:
            patch.setattr(Job, "run", first_only)
            command(*line, status=1)
        return [*line, "--resume"]

    return run


def test_a_mask_of_the_same_name_does_not_hide_a_changed_image(begin, command, refused):
    line = begin(*MASKED)
    write_geotiff("scene.tif", counts()[:, ::-1])
    assert "scene.tif has changed" in refused(*line)
    write_geotiff("scene.tif", counts())
    command(*line)
    command(*line[:-2], "twin")
    assert json.loads(Path("maps/run.json").read_text())["resumed_chunks"] == 1
    assert_same_folders(Path("maps"), Path("twin"))


def test_a_changed_source_of_a_vrt_is_noticed(begin, refused):
    rasterio.shutil.copy("scene.tif", "scene.vrt", driver="VRT")
    line = begin("scene.vrt")
    write_geotiff("scene.tif", counts()[:, ::-1])
    assert "scene.tif has changed" in refused(*line)


def test_another_reading_of_the_same_files_is_refused(begin, refused):
    line = begin("scene.tif")
    plan = json.loads(PLAN.read_text())
    plan["reading"]["offset"] = -0.1
    PLAN.write_text(json.dumps(plan))
    assert "offset was -0.1 and is now 0.0" in refused(*line)


def test_a_plan_of_version_1_cannot_vouch_for_two_files_of_one_name(begin, refused):
    line = begin(*MASKED)
    plan = json.loads(PLAN.read_text())
    files = {each["name"]: each["fingerprint"] for each in plan["input_files"]}
    PLAN.write_text(json.dumps(plan | {"format_version": 1, "input_files": files}))
    write_geotiff("scene.tif", counts()[:, ::-1])
    assert "two of its inputs are named scene.tif" in refused(*line)


def test_a_damaged_emulator_of_the_run_gets_advice_that_works(begin, command):
    line = begin("scene.tif")
    Path("maps/.unfinished/emulator.npz").write_bytes(b"")
    assert "--overwrite in place of --resume" in command(*line, status=2).err
    command(*line[:-1], "--overwrite")


def test_files_may_move_but_not_swap_roles(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "x.txt").write_text(folder)
    shutil.copytree(tmp_path / "a", tmp_path / "moved")

    def plan(wavelengths, soil):
        settings = {"model": {"soil": str(tmp_path / soil / "x.txt")}}
        config = load_config(settings, wavelengths=tmp_path / wavelengths / "x.txt")
        return plan_of(tmp_path, [], config, None)

    assert plan_difference(plan("a", "b"), plan("moved", "b")) is None
    assert "x.txt has changed" in plan_difference(plan("a", "b"), plan("b", "a"))


def test_large_files_of_one_size_and_time_are_told_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(_fingerprints, "_LARGEST_HASHED_BYTES", 10)
    path, plans = tmp_path / "cube.bsq", []
    for content in (b"a", b"b"):
        path.write_bytes(100 * content)
        os.utime(path, (1e9, 1e9))
        plans.append(plan_of(path, [path], load_config(), None))
    assert "cube.bsq has changed" in plan_difference(*plans)
