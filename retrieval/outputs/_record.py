"""The record of a run: its plan, which a resumed run must match, and what came of it."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from prosail_emulation.emulator import basis_of
from retrieval.config import SOIL_MODELS, Config
from retrieval.errors import InputError
from retrieval.inversion import EmulatorCheck, Inverter
from retrieval.version import VERSION

FORMAT_VERSION = 1
# Larger files are known by their size and time, since reading them twice would take long.
_LARGEST_HASHED_BYTES = 200_000_000
_FILE_SETTINGS = {"wavelengths", "srf", "geometry", "mask", "soil"}


def plan_of(
    path: Path, files: Iterable[Path], config: Config, emulator: Path | None
) -> dict[str, Any]:
    """All that decides the results."""
    soil = None if config.model.soil in SOIL_MODELS else Path(config.model.soil)
    extras = (config.bands.wavelengths, config.bands.srf, soil, emulator)
    return {
        "format_version": FORMAT_VERSION,
        "package_version": VERSION,
        "input": str(path.absolute()),
        "input_files": {file.name: _fingerprint(file) for file in (*files, *extras) if file},
        "configuration": config.model_dump(mode="json", exclude_none=True),
    }


def _fingerprint(path: Path) -> str:
    digest = hashlib.sha256()
    try:
        files = (
            sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
        )
        states = [(each.stat().st_size, each.stat().st_mtime_ns) for each in files]
        if sum(size for size, _ in states) > _LARGEST_HASHED_BYTES:
            return hashlib.sha256(repr(states).encode()).hexdigest()
        for file in files:
            with file.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return digest.hexdigest()


def settings_difference(earlier: Mapping[str, Any], config: Config) -> str | None:
    # Through the schema, which fills in the keys that the earlier release lacked.
    before, after = _settings(Config.model_validate(earlier["configuration"])), _settings(config)
    for key in dict.fromkeys([*before, *after]):
        if before.get(key) != after.get(key):
            return f"{key} was {before.get(key, 'not set')} and is now {after.get(key, 'not set')}"
    return None


def plan_difference(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    """Files may have moved: their contents count, not their paths."""
    if difference := settings_difference(earlier, Config.model_validate(now["configuration"])):
        return difference
    before, after = earlier["input_files"], now["input_files"]
    for name, fingerprint in after.items():
        if name not in before:
            return f"the input file {name} was not part of it"
        if fingerprint != before[name]:
            return f"the input file {name} has changed"
    return next((f"it also read {name}" for name in before if name not in after), None)


def _settings(config: Config) -> dict[str, Any]:
    return {
        f"{name}.{key}": Path(value).name
        if key in _FILE_SETTINGS and isinstance(value, str)
        else value
        for name, section in config.model_dump(mode="json", exclude_none=True).items()
        if isinstance(section, dict)
        for key, value in section.items()
    }


def finished_record(
    plan: dict[str, Any],
    decisions: Mapping[str, object],
    assumptions: Sequence[str],
    inverter: Inverter,
    check: EmulatorCheck,
    counts: Mapping[str, int],
    seconds: Mapping[str, float],
) -> dict[str, Any]:
    return plan | {
        "assumptions": list(assumptions),
        "variables": list(inverter.variables),
        "pixels": dict(counts),
        "seconds": dict(seconds),
        "emulator": {
            "model_wavelengths": len(basis_of(inverter.emulator).indices),
            "error_on_prior_ranges": inverter.emulator.accuracy._asdict(),
            "error_on_posterior_draws": check._asdict(),
        },
        "reading": dict(decisions),
    }
