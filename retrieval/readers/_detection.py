"""Which reader a path calls for."""

from pathlib import Path

from retrieval.errors import InputError
from retrieval.readers.facts import Product, add_named_layers
from retrieval.readers.formats import (
    File,
    data_of,
    files_in,
    is_hdf5,
    named,
    open_hdf5,
    parse_xml,
    read_plain_raster,
    refuse_other_kind,
)
from retrieval.readers.products import (
    METADATA_NAME,
    add_pixxel_scale,
    is_aviris_netcdf,
    is_desis,
    is_emit,
    is_neon,
    is_prisma,
    is_tanager,
    metadata_beside,
    read_aviris_netcdf,
    read_desis,
    read_emit,
    read_enmap,
    read_neon,
    read_prisma,
    read_sentinel2,
    read_tanager,
    with_flight_line,
)

from ._band_files import refuse_band_files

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
    refuse_other_kind(File(path))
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
    if product.cube.shape[0] == 1:
        refuse_band_files(file.siblings(), f"{file.name} has too few bands: it lies among")
    add_named_layers(product, file.name)
    add_pixxel_scale(product, file.name)
    return with_flight_line(product, file)


def _main_file(path: Path) -> File:
    files = files_in(path)
    found = next(filter(None, (named(files, pattern) for pattern in _MAIN_FILES)), [])
    found = [each for each in found if not (named([each], r".*\.hdr") and data_of(each) in found)]
    if len(found) == 1:
        return found[0]
    refuse_band_files(found or files, f"{path} holds")
    if not found:
        raise InputError(
            f"{path} holds no product that can be read: give the image or table itself."
        )
    raise InputError(
        f"{path} holds {len(found)} products ({found[0].name}, {found[1].name}"
        f"{', ...' if len(found) > 2 else ''}): give one of them."
    )


def _read_hdf5(path: Path) -> Product:
    readers = (
        (is_emit, read_emit),
        (is_prisma, read_prisma),
        (is_tanager, read_tanager),
        (is_neon, read_neon),
        (is_aviris_netcdf, read_aviris_netcdf),
    )
    with open_hdf5(path) as file:
        for recognises, read in readers:
            if recognises(file):
                return read(file)
    return _read_cube(path, "h5netcdf")


def _read_cube(path: Path, engine: str) -> Product:
    from retrieval.readers.cubes import read_cube_file  # xarray is slow to load.

    return read_cube_file(path, engine)
