"""Each canopy type's prior: its preset's, with the user's [parameters] on top."""

from collections.abc import Mapping
from typing import Any

from prosail_emulation.inputs import CLASSIC
from retrieval.cover import TYPES

from ._preset_files import BARE, DEFAULT_PRESET, read_preset
from ._schema import ParameterPrior

_GROUND_SHAPES = ("ground_red", "ground_tilt")


def settle_canopies(
    version: int, first: str, given: Mapping[str, Any], model: Mapping[str, Any], plain: bool
) -> dict[str, dict[str, Any]]:
    """All types and bare ground, as the schema's Canopy takes them. ``first`` is the preset's."""
    files = {name: read_preset(version, name) for name in (*TYPES, BARE)}
    presets = {
        name: files[DEFAULT_PRESET]["parameters"] | each["parameters"]
        for name, each in files.items()
    }
    # A printed configuration repeats its preset, and that says nothing of bare ground.
    changed = {
        name: each for name, each in given.items() if not _same(each, presets[first].get(name))
    }
    soil = model.get("soil", "flexible")
    unused = () if soil == "flexible" else (*_GROUND_SHAPES, *["litter"] * (soil == "dry-wet"))
    canopies = {}
    for name, preset in presets.items():
        own = {k: v for k, v in changed.items() if k != "lai"} if name == BARE else given
        kept = {k: v for k, v in preset.items() if k not in unused and (k in CLASSIC or not plain)}
        bare = 0 if plain or "lai" in changed else files[name].get("bare", 0)
        canopies[name] = {
            "parameters": kept | dict(own),
            "bare": 0 if name == BARE else model.get("bare", bare),
            "optional": [key for key in kept if key not in (*CLASSIC, *own)],
        }
    return canopies


def _same(entry: Any, preset: Any) -> bool:
    try:
        return ParameterPrior.model_validate(entry) == ParameterPrior.model_validate(preset)
    except ValueError:  # The schema will refuse a wrong entry, and name it.
        return False
