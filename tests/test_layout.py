"""Imports run one way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
COMMAND_LINE = ("cli", "prosail_retrieval_cli", "typer", "rich")
RASTERS = ("rasterio", "xarray", "dask", "retrieval.readers", "retrieval.outputs")
FORBIDDEN = {
    "prosail_emulation": ("retrieval", *RASTERS, *COMMAND_LINE),
    "retrieval/sampling": ("prosail_emulation", "retrieval.inversion", *RASTERS),
    "retrieval/inversion": RASTERS,
    "retrieval/readers": ("retrieval.inversion", "retrieval.sampling", "retrieval.outputs"),
    "retrieval": (*COMMAND_LINE, "benchmarks", "tests"),
    "cli": ("benchmarks", "tests"),
}


def imports(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_run_one_way(folder):
    found = [(path.name, name) for path in (ROOT / folder).rglob("*.py") for name in imports(path)]
    prefixes = tuple(f"{name}." for name in FORBIDDEN[folder])
    assert found
    assert [(file, name) for file, name in found if f"{name}.".startswith(prefixes)] == []
