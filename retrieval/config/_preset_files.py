"""The defaults, as TOML files in one folder for each version of the configuration.

A released folder never changes, so that a configuration of its version keeps its meaning.
"""

import tomllib
from pathlib import Path
from typing import Any

from retrieval.errors import InputError

_FOLDER = Path(__file__).with_name("_presets")
DEFAULT_PRESET = "crop"


def versions() -> list[int]:
    """The present one first."""
    return sorted((int(folder.name[1:]) for folder in _FOLDER.glob("v*")), reverse=True)


def preset_names(version: int) -> list[str]:
    names = {path.stem for path in (_FOLDER / f"v{version}").glob("*.toml")} - {"base"}
    return sorted(names, key=lambda name: (name != DEFAULT_PRESET, name == "paper", name))


def read_preset(version: int, name: str) -> dict[str, Any]:
    if name not in preset_names(version):
        raise InputError(f"Unknown preset {name!r}: use {', '.join(preset_names(version))}.")
    return _read(version, name)


def read_base(version: int) -> dict[str, Any]:
    """What holds where neither the preset nor the user says anything."""
    return _read(version, "base")


def _read(version: int, name: str) -> dict[str, Any]:
    return tomllib.loads((_FOLDER / f"v{version}" / f"{name}.toml").read_text("utf-8"))
