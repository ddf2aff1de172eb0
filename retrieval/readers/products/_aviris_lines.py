"""AVIRIS Classic, NG and 3: what a flight line's name and its other files add to the image."""

import difflib
import re

from retrieval.readers.facts import Found, Product, parse_time
from retrieval.readers.formats import File, first_named, header_of, named
from retrieval.readers.tables import read_wavelengths

from ._geometry import read_geometry

_FLIGHT_LINE = re.compile(r"(?:ang|AV[35])(\d{8}t\d{6})|f\d{6}t\d\dp\d\dr\d\d", re.IGNORECASE)
_FILL = -9999


def with_flight_line(product: Product, file: File) -> Product:
    """Add what an AVIRIS name tells, and what lies beside it; other products pass unchanged."""
    line = _FLIGHT_LINE.match(file.name)
    if line is None:
        return product
    product.kind = f"AVIRIS ({product.kind})"
    product.bands.nodata += (_FILL,)
    product.time = product.time or parse_time((line[1] or "").upper(), "the file's name")
    siblings = named(file.siblings(), re.escape(line[0]) + ".*")
    calibration = first_named(siblings, r".*\.spc")
    if product.bands.wavelengths is None and calibration and not calibration.member:
        centres, product.bands.fwhm = read_wavelengths(calibration.path)
        product.bands.wavelengths = Found(centres, calibration.name)
        product.files.append(calibration.path)
    candidates = named(siblings, r".*_obs_ort\w*(\.(nc|img|bin|dat|bsq|bil|bip))?")
    candidates = [each for each in candidates if each.name.endswith(".nc") or header_of(each)]
    # A flight line in several scenes has an obs file for each.
    candidates.sort(key=lambda each: -difflib.SequenceMatcher(a=each.name, b=file.name).ratio())
    if candidates:
        angles, files = read_geometry(candidates[0], product)
        product.angles |= angles
        product.files += files
    return product
