"""The compiled NN-AIS, with nodes and draws shared between pixels."""

from ._outer import Draws
from ._pool import PRIOR_BLOCKS, Pool, find_nearest, keep_mode, make_room_for_draws
from ._rounds import Sampler, build_sampler, laplace_at_mode, sample_pixel

__all__ = [
    "PRIOR_BLOCKS",
    "Draws",
    "Pool",
    "Sampler",
    "build_sampler",
    "find_nearest",
    "keep_mode",
    "laplace_at_mode",
    "make_room_for_draws",
    "sample_pixel",
]
