"""Machine code on disk, tried with a function that compiles in a moment."""

import errno
import logging
import os
import sys
import tempfile

import numba
import pytest
from prosail_retrieval_cli._console import _Notices, console

from prosail_emulation.lanes import _cache, entry_point


def doubled(value):
    return 2 * value


def compiles():
    """Whether a fresh start has to compile; it must give the right value either way."""
    function = entry_point(doubled)
    assert function(21) == 42
    return not function.stats.cache_hits


def fill_disk(monkeypatch, under):
    save = _cache._SealedFiles._save_data

    def failing(files, name, payload):
        if files._data_path(name).startswith(str(under)):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        save(files, name, payload)

    monkeypatch.setattr(_cache._SealedFiles, "_save_data", failing)


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "usual"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda old: old[:-200], lambda old: old[:300] + bytes(600) + old[900:]],
    ids=["empty", "cut", "zeroed"],
)
def test_a_damaged_cache_heals(tmp_path, damage):
    assert [compiles(), compiles()] == [True, False]
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_each_signature_has_its_own_code():
    compiles()
    assert entry_point(doubled)(0.25) == 0.5


def test_a_private_folder_stands_in_for_a_full_one(tmp_path, monkeypatch):
    fill_disk(monkeypatch, tmp_path / "usual")
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX permissions")
def test_a_folder_open_to_others_is_not_used_and_the_notice_is_true(monkeypatch, caplog):
    monkeypatch.setattr(_cache.MachineCodeCache, "_usual_folder", lambda _: None)
    assert [compiles(), compiles()] == [True, False]
    _cache._private_folder(create=False).chmod(0o777)
    caplog.clear()
    with caplog.at_level(logging.INFO):
        assert compiles()
    assert "in every run: set NUMBA_CACHE_DIR" in caplog.text
    assert "only once" not in caplog.text


def test_compiling_and_its_loss_are_each_told_once(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(_Notices, "_told_of_compiling", set())
    fill_disk(monkeypatch, tmp_path)
    for _ in range(2):
        with console():
            assert compiles()
    said = capsys.readouterr().err
    assert said.count("Compiling") == said.count("could not be kept (No space") == 1
