"""One picture of a run: true colour, the main maps and the flags."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._variables import FLAG_LABELS, NOT_INVERTED, STATISTICS, VARIABLES, Flag

_PREFERRED = ("lai", "cab", "cwc", "fapar")
_PANEL_INCHES = 3.6
_BACKGROUND = "#d9d9d9"
_UNFLAGGED = "#cfe8c0"
# A pixel with several flags shows the first of them.
_FLAG_COLOURS = {
    Flag.NO_DATA: "#ffffff",
    Flag.MASKED: "#777777",
    Flag.NOT_VEGETATION: "#0072b2",
    Flag.POOR_FIT: "#d55e00",
    Flag.LOW_ESS: "#cc79a7",
    Flag.AT_UPPER_BOUND: "#000000",
    Flag.BANDS_MISSING: "#f0e442",
}


def draw_quicklook(
    overview: Callable[[str], np.ndarray], variables: tuple[str, ...], title: str, path: Path
) -> None:
    flags = overview("flags")[0].astype(np.uint8)
    first, second, third = [name for name in (*_PREFERRED, *variables) if name in variables][:3]
    shown = (first, "mean"), (first, "sd"), (second, "mean"), (third, "mean")
    height = _PANEL_INCHES * np.clip(flags.shape[0] / flags.shape[1], 0.5, 1.6)
    size = 3 * (_PANEL_INCHES + 0.9) + 0.5, 2 * (height + 0.45) + 0.5
    figure = Figure(figsize=size)
    # A fixed layout takes half the time of one that measures its text.
    margins = {"left": 0.01, "right": 0.885, "bottom": 0.02, "top": 1 - 0.75 / size[1]}
    panels = figure.subplots(2, 3, gridspec_kw={**margins, "wspace": 0.2, "hspace": 0.45 / height})
    colour_panel, *map_panels, flag_panel = panels.flat
    for panel in panels.flat:
        panel.set(xticks=[], yticks=[], facecolor=_BACKGROUND)
    _draw_true_colour(colour_panel, overview("true_colour"))
    for panel, (name, statistic) in zip(map_panels, shown, strict=True):
        _draw_map(panel, overview(name)[STATISTICS.index(statistic)], flags, name, statistic)
    _draw_flags(flag_panel, flags)
    note = "grey: not inverted, or a poor fit"
    figure.suptitle(f"{title}   ({note})", y=1 - 0.1 / size[1], parse_math=False)
    figure.savefig(path, dpi=100, format="png", pil_kwargs={"compress_level": 2})


def _draw_true_colour(panel: Axes, reflectance: np.ndarray) -> None:
    known = np.isfinite(reflectance).all(axis=0)
    white = max(np.quantile(reflectance[:, known], 0.98), 0.05) if known.any() else 1
    colour = np.where(known, np.clip(reflectance / white, 0, 1) ** 0.7, 1)
    panel.imshow(colour.transpose(1, 2, 0), interpolation="nearest")
    panel.set_title("true colour", y=1)


def _draw_map(
    panel: Axes, values: np.ndarray, flags: np.ndarray, name: str, statistic: str
) -> None:
    trusted = flags & (NOT_INVERTED | int(Flag.POOR_FIT)) == 0
    values = np.where(trusted, values, np.nan)
    low, high = np.quantile(values[trusted], [0.01, 0.99]) if trusted.any() else (0, 1)
    colours = "magma" if statistic == "sd" else "viridis"
    image = panel.imshow(values, cmap=colours, vmin=low, vmax=high, interpolation="nearest")
    meaning, unit = VARIABLES[name]
    panel.set_title(f"{meaning}, {statistic}" + ("" if unit == "1" else f" ({unit})"), y=1)
    panel.figure.colorbar(image, cax=panel.inset_axes((1.02, 0, 0.04, 1)))


def _draw_flags(panel: Axes, flags: np.ndarray) -> None:
    picture = np.full((*flags.shape, 3), to_rgb(_UNFLAGGED))
    for flag, colour in reversed(_FLAG_COLOURS.items()):
        picture[flags & int(flag) != 0] = to_rgb(colour)
    panel.imshow(picture, interpolation="nearest")
    panel.set_title("flags", y=1)
    keys = {"none": _UNFLAGGED} | {FLAG_LABELS[flag]: each for flag, each in _FLAG_COLOURS.items()}
    patches = [Patch(facecolor=each, edgecolor="black", label=name) for name, each in keys.items()]
    panel.legend(
        handles=patches, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9
    )
