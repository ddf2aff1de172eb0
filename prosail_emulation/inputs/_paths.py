"""Paths as people type them."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """With ``~`` expanded. A name such as ``~draft.tif``, which is nobody's home, stays."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)
