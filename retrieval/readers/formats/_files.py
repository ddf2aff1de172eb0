"""A product's files, whether they lie in a folder or in a zip archive."""

import contextlib
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from retrieval.errors import InputError

_LARGEST_METADATA_BYTES = 100_000_000


@dataclass(frozen=True)
class File:
    path: Path
    member: str | None = None  # within the zip archive at ``path``

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name if self.member else self.path.name

    @property
    def address(self) -> str:
        """The file as GDAL names it."""
        return f"/vsizip/{{{self.path}}}/{self.member}" if self.member else str(self.path)

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with contextlib.ExitStack() as stack:
            if self.member:
                yield stack.enter_context(
                    stack.enter_context(_open_zip(self.path)).open(self.member)
                )
                return
            try:
                stream = stack.enter_context(self.path.open("rb"))
            except OSError as error:
                raise InputError(_why_unreadable(self.path, error)) from None
            yield stream

    def start(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def metadata(self) -> bytes:
        content = self.start(_LARGEST_METADATA_BYTES + 1)
        if len(content) > _LARGEST_METADATA_BYTES:
            raise InputError(f"{self.name} is over 100 MB, which no header is: get it again.")
        return content

    def siblings(self) -> list["File"]:
        if self.member:
            folder = PurePosixPath(self.member).parent
            return [
                f for f in files_in(self.path) if PurePosixPath(f.member or "").parent == folder
            ]
        try:
            return [File(path) for path in sorted(self.path.parent.iterdir()) if path.is_file()]
        except PermissionError:
            return [self]

    def family(self) -> list["File"]:
        """All files in and below this one's folder."""
        if not self.member:
            return files_in(self.path.parent)
        folder = PurePosixPath(self.member).parent
        return [
            f for f in files_in(self.path) if PurePosixPath(f.member or "").is_relative_to(folder)
        ]


def _why_unreadable(path: Path, error: OSError) -> str:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return f"{path} does not exist: check the path."
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where there is no permission.)
        return f"{path} is a folder: give a file in it."
    return f"Cannot read {path}: {error.strerror}. Check the path and its permissions."


@contextlib.contextmanager
def _open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except RuntimeError as error:  # A password, or a compression that Python lacks.
        raise InputError(f"{path.name} cannot be read as it is ({error}): unzip it.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{path.name} is truncated or damaged ({error}): get it again.") from None


def files_in(path: Path) -> list[File]:
    """The files of a zip archive, or of a folder as deep as products go."""
    if path.is_dir():
        found = (each for depth in range(1, 7) for each in sorted(path.glob("/".join("*" * depth))))
        files = [File(each) for each in found if each.is_file()]
    else:
        with _open_zip(path) as archive:
            files = [File(path, each.filename) for each in archive.infolist() if not each.is_dir()]
    return [file for file in files if not file.name.startswith("._")]


def named(files: list[File], pattern: str) -> list[File]:
    return [file for file in files if re.fullmatch(pattern, file.name, re.IGNORECASE)]


def first_named(files: list[File], pattern: str) -> File | None:
    return next(iter(named(files, pattern)), None)
