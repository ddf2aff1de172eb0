"""Tables of spectra, of measurements, and of bands, responses and soils."""

from ._curves import Responses, read_responses, read_soils, read_wavelengths, sampled_responses
from ._records import Records, read_records
from ._spectra import Hints, Table, is_table, read_table

__all__ = [
    "Hints",
    "Records",
    "Responses",
    "Table",
    "is_table",
    "read_records",
    "read_responses",
    "read_soils",
    "read_table",
    "read_wavelengths",
    "sampled_responses",
]
