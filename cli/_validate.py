import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from . import _options as options

_TRUTH_HELP = "A table, GeoJSON plots, or true maps. A result table may hold its own measurements."
_COLUMN_HELP = "Where a variable was measured, if not under lai, field_lai or the like; repeatable."


@options.with_options(options.JSON, options.OVERWRITE)
def validate(
    result: Annotated[Path, typer.Argument(help="The folder or CSV file that `invert` wrote.")],
    truth: Annotated[Path | None, typer.Option(help=_TRUTH_HELP, metavar="FILE")] = None,
    column: Annotated[list[str] | None, typer.Option(help=_COLUMN_HELP, metavar="lai=NAME")] = None,
    crs: Annotated[
        str | None, typer.Option(help="Of the plots' x and y, if not the maps'.", metavar="CRS")
    ] = None,
    output: Annotated[
        Path | None,
        options.output("The scatter plot (default: by the result)."),
    ] = None,
    **given: Any,
) -> None:
    """Compare results with measurements: RMSE, bias, R², coverage and a scatter plot."""
    from retrieval import InputError
    from retrieval.field import pair_up, score
    from retrieval.outputs import check_figure_name, check_new_file
    from retrieval.readers.formats import File, refuse_other_kind
    from retrieval.report import draw_scatter

    if any("=" not in pair for pair in column or ()):
        raise InputError("--column takes a variable and a name, such as --column lai=LAI_2000.")
    if output:
        check_figure_name(output)
    for path in filter(None, (result, truth)):
        refuse_other_kind(File(path))
    notes: list[str] = []
    pairs = pair_up(result, truth, dict(pair.split("=", 1) for pair in column or ()), crs, notes)
    for note in notes:
        typer.echo(f"Note: {note}.", err=True)
    usual = result / "validation.png" if result.is_dir() else result.with_suffix(".validation.png")
    check_new_file(output or usual, given["overwrite"] or not output)
    draw_scatter(pairs, output or usual)
    scores = {name: score(each) for name, each in pairs.items()}
    if given["as_json"]:
        plain = {
            name: {key: None if math.isnan(value) else value for key, value in asdict(each).items()}
            for name, each in scores.items()
        }
        print(json.dumps(plain, indent=1))
        return
    print(
        f"{'variable':<9}{'n':>9}{'RMSE':>10}{'bias':>11}{'R²':>7}{'90% coverage':>14}{'width':>10}"
    )
    for name, each in scores.items():
        errors = f"{each.rmse:>10.3g}{each.bias:>+11.2g}{each.r2:>7.2f}"
        print(
            f"{name:<9}{each.count:>9,}{errors}{each.coverage:>14.0%}{each.interval_width:>10.3g}"
        )
    if lost := max(each.without_result for each in scores.values()):
        print(f"{lost:,} measurements have no result (not inverted, or off the maps).")
    print(f"The scatter plot is {output or usual}.")
