"""What users stored with each release opens whole, and means what it meant."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import retrieval
from prosail_emulation import Emulator
from retrieval.config import _preset_files
from tests.scenes import folder_maps, read

from . import pin
from .test_surface import RELEASES


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, command, tmp_path):
    """The release's own folder; the test runs in a copy."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    return request.param


@pytest.fixture(autouse=True)
def later_defaults(tmp_path_factory, monkeypatch):
    """Move the defaults on, with another sky, other errors and a wider range of leaf area."""
    folder = shutil.copytree(_preset_files._FOLDER, tmp_path_factory.mktemp("later") / "presets")
    newest = _preset_files.versions()[0]
    later = shutil.copytree(folder / f"v{newest}", folder / f"v{newest + 1}")
    for path in later.glob("*.toml"):
        text = path.read_text("utf-8").replace('"clear-sky"', "0.3").replace("= 0.2\n", "= 0.9\n")
        path.write_text(text.replace("lai = { min = 0, max = 1", "lai = { min = 0, max = 2"))
    monkeypatch.setattr(_preset_files, "_FOLDER", folder)


def record_of(path):
    return json.loads(Path(path).read_text("utf-8"))


def assert_same_settings(now, before):
    for name, section in before["configuration"].items():
        found = now["configuration"][name]
        assert ({key: found[key] for key in section} if type(found) is dict else found) == section


def assert_same_posterior(now, before):
    """Each is shaped (statistics, ...). At an ESS of 2,000 two means differ by about 0.03 sd."""
    shift = (now - before) / before[1]
    assert np.sqrt(np.mean(shift[0] ** 2)) < 0.06
    assert np.abs(shift[0]).max() < 0.2
    assert np.sqrt(np.mean(shift[[1, 3, 4, 5]] ** 2)) < 0.1


def assert_same_run(folder, release):
    before = record_of(release / "maps/run.json")
    assert_same_settings(record_of(folder / "run.json"), before)
    for name in before["variables"]:
        assert_same_posterior(read(folder / f"{name}.tif"), read(release / f"maps/{name}.tif"))


def test_an_output_folder_opens_whole(command, release):
    stored, record = folder_maps(release / "maps"), record_of("maps/run.json")
    command("export", "maps", "-o", "all.nc")
    command("export", "maps", "-o", "all.zarr")
    for maps in (retrieval.open_maps("maps"), xr.load_dataset("all.nc"), xr.open_zarr("all.zarr")):
        assert len(maps.data_vars.keys() - {"spatial_ref"}) == len(record["variables"]) + 6
        for name in record["variables"]:
            np.testing.assert_array_equal(maps[name], stored[f"{name}.tif"])
        np.testing.assert_array_equal(maps["log_evidence"], stored["diagnostics.tif"][3])
        np.testing.assert_array_equal(maps["flags"], stored["flags.tif"][0])
    command("export", "maps", "-o", "means.tif")
    means = [stored[f"{name}.tif"][0] for name in record["variables"]]
    np.testing.assert_array_equal(read("means.tif"), means)

    scores = json.loads(command("validate", "maps", "--truth", "scene_truth.tif", "--json").out)
    truth = read("scene_truth.tif")[record["variables"].index("lai")]
    assert list(scores) == record["variables"]
    assert scores["lai"]["bias"] == pytest.approx(np.mean(stored["lai.tif"][0] - truth), abs=1e-5)


def test_the_report_is_rebuilt_with_the_figures_that_it_had(command, release):
    def narrowing(folder):
        page = (folder / "report.html").read_text("utf-8")
        return [part.partition("</tr>")[0] for part in page.split('id="narrowing-')[1:]]

    Path("maps/report.html").unlink()
    command("report", "maps")
    assert len(narrowing(release / "maps")) == 16
    assert narrowing(Path("maps")) == narrowing(release / "maps")


def test_a_finished_run_is_still_complete(command, release):
    assert "complete already" in command(*shlex.split(pin.WITH_EMULATOR), "--resume").err
    command("invert", "scene.tif", "-o", "maps", "--resume", "--overwrite")
    assert record_of("maps/run.json")["configuration"]["model"]["diffuse_fraction"] == 0.3


def test_a_tables_result_validates(command, release):
    table = pd.read_csv("crop.csv")
    scores = json.loads(command("validate", "crop.csv", "--json").out)["lai"]
    assert scores["count"] == len(table)
    assert scores["bias"] == pytest.approx((table["lai_mean"] - table["field_lai"]).mean())


def test_an_emulator_file_serves_the_command_that_it_served(command, release):
    said = command(*shlex.split(pin.WITH_EMULATOR), "--overwrite").err
    assert "the emulator holds their model" in said
    assert "emulator holds" in retrieval.invert("scene.tif", emulator="emulator.npz").assumptions
    command("pixel", "scene.tif", "--emulator", "emulator.npz", "--row=0", "--col=0", "-oa.svg")
    assert_same_run(Path("maps"), release)
    assert Emulator.load("emulator.npz").check(spectra=256).rms < 3e-4


@pytest.mark.parametrize("preset", pin.PRESETS)
def test_a_printed_configuration_gives_the_posterior_that_it_gave(command, release, preset):
    command(*shlex.split(pin.TABLE.format(preset)), "--overwrite")
    before = record_of(release / f"{preset}.run.json")
    assert_same_settings(record_of(f"{preset}.run.json"), before)
    tables = pd.read_csv(f"{preset}.csv"), pd.read_csv(release / f"{preset}.csv")
    assert set(tables[0]) >= set(tables[1])
    for name in before["variables"]:
        now, stored = (table.filter(regex=f"^{name}_[a-z0-9]+$").T.to_numpy() for table in tables)
        if stored[1].min() > 1e-6 * stored[0].max():  # The preset paper fixes the cover.
            assert_same_posterior(now[:6], stored)


def test_the_command_that_began_a_run_finishes_it(command, refused, release):
    line, kept = shlex.split(pin.UNFINISHED), np.load("unfinished/.unfinished/chunks/0_0.npy")
    assert "sampler.seed was 0 and is now 1" in refused(*line, "--resume", "--seed", 1)
    command(*line, "--resume")
    assert record_of("unfinished/run.json")["resumed_chunks"] == 2
    np.testing.assert_array_equal(read("unfinished/n.tif")[:, :4, :4], kept[:6])
    assert_same_run(Path("unfinished"), release)
    assert len(retrieval.open_maps("unfinished").compute().data_vars) >= 22


def test_a_chunk_that_the_release_read_otherwise_is_done_again(command, release):
    path = Path("unfinished/.unfinished/chunks/0_0.npy")
    np.save(path, np.load(path) * 5)
    command(*shlex.split(pin.UNFINISHED), "--resume")
    assert record_of("unfinished/run.json")["resumed_chunks"] == 1
    assert_same_run(Path("unfinished"), release)
