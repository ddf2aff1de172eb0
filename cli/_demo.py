from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from . import _options as options
from ._invert import invert
from ._simulate import simulate
from ._validate import validate

_SIDE = 96


def demo(
    directory: Annotated[Path, typer.Argument(help="Where to put the scene and maps.")] = Path(
        "demo"
    ),
    workers: options.Workers = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a small farmland scene, invert it, and print the errors against the truth."""
    from retrieval.outputs import check_new_file, replacing

    scene, maps, recipe = directory / "scene.tif", directory / "maps", directory / "demo.toml"
    for path in (recipe, scene):
        check_new_file(path, overwrite)
    with replacing(recipe) as partial:
        partial.write_bytes((resources.files(f"{__package__}.data") / recipe.name).read_bytes())
    simulate(scene, _SIDE, _SIDE, config=recipe, overwrite=overwrite)
    invert(scene, maps, config=recipe, workers=workers, overwrite=overwrite)
    validate(maps, directory / "scene_truth.tif")
    print(f"To see the maps, open {maps / 'report.html'}.")
    print("This scene follows the model exactly; real canopies give larger errors.")
