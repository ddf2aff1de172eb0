"""A scene that comes as one file a band: recognise it, and say how to stack it."""

import re
from collections.abc import Sequence

from retrieval.errors import InputError
from retrieval.readers.formats import File, GdalSource, named

_FEWEST_FILES = 4
_MOST_OPENED = 20
_BAND_AT_END = re.compile(r"(?<![a-z0-9])B(\d{1,2})(A?)(_\d+m)?\.\w+$", re.IGNORECASE)


def refuse_band_files(files: Sequence[File], subject: str) -> None:
    """``subject`` leads up to their number, as in "The folder holds"."""
    rasters = named(list(files), r".*\.(tiff?|jp2)")
    others = [file for file in rasters[:_MOST_OPENED] if not _has_one_band(file)]
    rasters = [file for file in rasters if file not in others]
    if len(rasters) < _FEWEST_FILES * max(len(others), 1):  # A preview may lie among them.
        return
    raise InputError(
        f"{subject} {len(rasters)} files of one band each, and the bands must be in one file. "
        f"{'Unzip it, and stack' if rasters[0].member else 'Stack'} those of one scene in order "
        f"of wavelength, by running `rio stack --use-highest-res {_in_order(rasters)} stack.tif` "
        "in their folder. Then give stack.tif, with --sensor or --wavelengths."
    )


def _has_one_band(file: File) -> bool:
    try:
        return GdalSource.open(file.address).shape[0] == 1
    except InputError:
        return False


def _in_order(files: Sequence[File]) -> str:
    """Spelt out where the names allow it, because a plain * puts B8A last and B11 before B2."""
    found = [match for file in files if (match := _BAND_AT_END.search(file.name))]
    endings = {(int(match[1]), match[2].upper()): match[0] for match in found}
    if len(endings) != len(found) or len(found) < _FEWEST_FILES:
        return "FIRST SECOND ..."
    # Landsat's reflectance is named SR, beside a temperature band that is not.
    if any("_SR_" in match.string for match in found):
        return " ".join(sorted(f"*SR_{match[0]}" for match in found if "_SR_" in match.string))
    return " ".join(f"*{endings[band]}" for band in sorted(endings))
