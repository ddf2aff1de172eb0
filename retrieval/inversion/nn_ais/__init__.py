"""The compiled NN-AIS, with nodes and draws shared between pixels."""

from ._outer import Draws
from ._pool import PRIOR_BLOCKS, Pool, find_nearest, forget, make_room, place_point
from ._rounds import Sampler, build_sampler, sample_pixel

__all__ = [
    "PRIOR_BLOCKS",
    "Draws",
    "Pool",
    "Sampler",
    "build_sampler",
    "find_nearest",
    "forget",
    "make_room",
    "place_point",
    "sample_pixel",
]
