"""The model as the sampler sees it: its nodes, its misfit, and the search for the mode."""

from ._forward import (
    COUNT,
    COVER,
    FAPAR,
    OUTPUTS,
    Forward,
    build_forward,
    evaluate,
    evaluate_parameters,
)
from ._misfit import Misfit, block_misfit, empty_misfit, four_rows
from ._mode import Search, bounded_step, empty_search, find_mode, is_hopeless, promised_fall
from ._nodes import (
    expand,
    expand_misfit,
    fill_point,
    linear_outputs,
    make_node,
    node_cost,
    node_point,
    point_in_lane,
)

__all__ = [
    "COUNT",
    "COVER",
    "FAPAR",
    "OUTPUTS",
    "Forward",
    "Misfit",
    "Search",
    "block_misfit",
    "bounded_step",
    "build_forward",
    "empty_misfit",
    "empty_search",
    "evaluate",
    "evaluate_parameters",
    "expand",
    "expand_misfit",
    "fill_point",
    "find_mode",
    "four_rows",
    "is_hopeless",
    "linear_outputs",
    "make_node",
    "node_cost",
    "node_point",
    "point_in_lane",
    "promised_fall",
]
