"""The canopy types, and what is known of a pixel's cover before it is inverted.

That knowledge is one byte: whether the pixel is masked, whether it has no plants, and a bit for
each type that it may be. With none of those bits it has the types of the preset.
"""

from collections.abc import Iterable

TYPES = ("crop", "grass", "shrub", "broadleaf", "needleleaf")
GROUPS = {"forest": ("broadleaf", "needleleaf"), "any": TYPES}
# In the results the types are numbered from 1.
TYPE_CODES = "; ".join(f"{code} {name}" for code, name in enumerate(("none", *TYPES)))

MASKED, NO_PLANTS = 1, 2
_FIRST_TYPE = 4
# An opened scene carries the byte, less its mask, under this name.
TYPES_COORDINATE = "canopy_types"


def type_bits(names: Iterable[str]) -> int:
    return sum(_FIRST_TYPE << TYPES.index(name) for name in set(names))


def types_in(cover: int) -> tuple[str, ...]:
    return tuple(name for name in TYPES if cover & type_bits([name]))


def types_named(text: str) -> tuple[str, ...] | None:
    """Those of a type, a group or a list of them; None if it names anything else."""
    words = text.lower().replace(",", " ").replace(";", " ").replace("+", " ").split()
    names = {name for word in words for name in GROUPS.get(word, (word,))}
    return tuple(name for name in TYPES if name in names) if {*TYPES} >= names != set() else None
