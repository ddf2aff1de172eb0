"""A raster that is no mission's product: ENVI, or whatever GDAL reads."""

from retrieval.errors import InputError
from retrieval.readers.facts import Product

from ._envi import data_of, header_of, read_envi
from ._files import File
from ._geotiff import read_geotiff

_HDF5 = b"\x89HDF\r\n\x1a\n"
_GDAL_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\0\0\0\x0cjP", b"<VRTDataset")


def is_hdf5(file: File) -> bool:
    return file.start(8) == _HDF5


def read_plain_raster(file: File) -> Product:
    header, data = (
        (file, data_of(file)) if file.name.lower().endswith(".hdr") else (header_of(file), file)
    )
    if header and not (data and data.start(16).startswith(_GDAL_SIGNATURES)):
        return read_envi(data, header)
    assert data is not None
    if data.name.lower().endswith((".bsq", ".bil", ".bip")):
        raise InputError(
            f"There is no ENVI header (.hdr) beside {data.name}: keep the two together."
        )
    return read_geotiff(data)
