"""Which reader a path calls for."""

from pathlib import Path

from .._errors import InputError
from ._aviris_lines import with_flight_line
from ._desis import is_desis, read_desis
from ._dlr import metadata_beside
from ._enmap import read_enmap
from ._envi import data_of
from ._files import File, files_in, named
from ._named_layers import add_named_layers
from ._plain_raster import is_hdf5, read_plain_raster
from ._product import Product
from ._sentinel2 import METADATA_NAME, read_sentinel2
from ._xml import parse_xml

_ZARR_MARKERS = (".zgroup", ".zarray", "zarr.json")
# In a folder or archive, the first of these kinds that is there is the product.
_MAIN_FILES = (
    METADATA_NAME,
    r".*-METADATA\.XML",
    r"EMIT_L2A_RFL_.*\.nc|PRS_.*\.he5|.*_reflectance\.h5|.*_sr_hdf5\.h5|.*_RFL_ORT\.nc",
    r".*_(corr|rfl|refl)(_.*)?\.hdr",
    r".*\.(tiff?|hdr|nc|h5|he5)",
)


def read_product(path: Path) -> Product:
    path = path.absolute()
    if not path.exists():
        raise InputError(f"{path} does not exist: check the path.")
    if any((path / marker).is_file() for marker in _ZARR_MARKERS):
        return _read_cube(path, "zarr")
    file = _main_file(path) if path.is_dir() or path.suffix.lower() == ".zip" else File(path)
    if named([file], METADATA_NAME):
        return read_sentinel2(file)
    if named([file], r"manifest\.safe"):
        return read_product(path.parent)
    if metadata := metadata_beside(file):
        root = parse_xml(metadata)
        return (read_desis if is_desis(root) else read_enmap)(metadata, root)
    if is_hdf5(file) or file.start(3) == b"CDF":
        if file.member:
            raise InputError(f"{file.name} cannot be read inside {path.name}: unzip it first.")
        return _read_hdf5(file.path) if is_hdf5(file) else _read_cube(file.path, "scipy")
    product = read_plain_raster(file)
    add_named_layers(product, file.name)
    return with_flight_line(product, file)


def _main_file(path: Path) -> File:
    files = files_in(path)
    found = next(filter(None, (named(files, pattern) for pattern in _MAIN_FILES)), [])
    found = [each for each in found if not (named([each], r".*\.hdr") and data_of(each) in found)]
    if len(found) == 1:
        return found[0]
    if not found:
        raise InputError(f"{path} holds no product that can be read: give the image itself.")
    raise InputError(
        f"{path} holds {len(found)} products ({found[0].name}, {found[1].name}"
        f"{', ...' if len(found) > 2 else ''}): give one of them."
    )


# The readers below are imported late, because h5py and xarray take a while to load.
def _read_hdf5(path: Path) -> Product:
    from . import _aviris, _emit, _neon, _prisma, _tanager
    from ._hdf5 import open_hdf5

    readers = (
        (_emit.is_emit, _emit.read_emit),
        (_prisma.is_prisma, _prisma.read_prisma),
        (_tanager.is_tanager, _tanager.read_tanager),
        (_neon.is_neon, _neon.read_neon),
        (_aviris.is_aviris_netcdf, _aviris.read_aviris_netcdf),
    )
    with open_hdf5(path) as file:
        for recognises, read in readers:
            if recognises(file):
                return read(file)
    return _read_cube(path, "h5netcdf")


def _read_cube(path: Path, engine: str) -> Product:
    from ._cube import read_cube_file

    return read_cube_file(path, engine)
