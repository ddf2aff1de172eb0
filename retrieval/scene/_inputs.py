"""Open whatever the user points at: an image or a table of spectra."""

from pathlib import Path

from retrieval.config import Config
from retrieval.readers.tables import is_table

from ._opening import open_path
from ._scene import Scene
from ._spectra import Spectra, open_table


def open_input(path: Path, config: Config) -> Scene | Spectra:
    return open_table(path, config) if is_table(path) else open_path(path, config)
