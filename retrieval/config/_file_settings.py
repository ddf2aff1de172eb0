"""The settings that name files, and the ways in which people write their paths."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from prosail_emulation.inputs import user_path
from retrieval.errors import InputError

from ._schema import LEGENDS, SECTIONS, SOIL_MODELS, Config

# Every setting of the type Path; and the soil and the legend, which are files if no name of ours.
FILE_SETTINGS = {"model.soil", "pixels.legend"} | {
    f"{name}.{key}"
    for name, section in SECTIONS.items()
    for key, field in section.model_fields.items()
    if Path in get_args(field.annotation)
}
BACKSLASH_ADVICE = (
    "Between double quotes a backslash starts an escape, so write a Windows path in single "
    r"quotes, as in 'C:\data\mask.tif', or with forward slashes."
)


def files_of(config: Config) -> dict[str, Path]:
    """The files that a configuration names, under their settings."""
    return {setting: Path(value) for setting, value in _named_files(config.model_dump())}


def with_expanded_paths(settings: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """With ``~`` expanded, and relative paths taken from ``folder``."""
    expanded = dict(settings)
    for setting, value in _named_files(settings):
        path = folder / user_path(value)
        if re.search(r"[\x00-\x1f]", value) and not os.path.lexists(path):
            raise InputError(
                f"The path in {setting} was read as {value!r}, with a control character. "
                + BACKSLASH_ADVICE
            )
        name, key = setting.split(".")
        expanded[name] = {**expanded[name], key: str(path)}
    return expanded


def _named_files(settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for setting in sorted(FILE_SETTINGS):
        name, key = setting.split(".")
        value = section.get(key) if isinstance(section := settings.get(name), Mapping) else None
        if isinstance(value, str | os.PathLike) and not _is_name(setting, value):
            yield setting, os.fspath(value)


def _is_name(setting: str, value: object) -> bool:
    return value in {"model.soil": SOIL_MODELS, "pixels.legend": LEGENDS}.get(setting, ())
