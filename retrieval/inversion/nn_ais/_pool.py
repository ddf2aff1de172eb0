"""What the earlier pixels of a chunk leave to the later ones: nodes, proposals and draws."""

from typing import NamedTuple

import numpy as np

from prosail_emulation.lanes import WIDTH, Lanes, compiled, lane, largest, load, store
from retrieval.inversion.algebra import (
    DIMENSION,
    MATRIX,
    UNIT,
    VALUE,
    aligned_zeros,
    cholesky,
    coordinates_of,
    copy_rows,
    dot,
    squared_length,
)
from retrieval.inversion.search import OUTPUTS

from ._proposal import PIECE, PROPOSAL

# The first blocks hold fixed draws from the prior, which are never forgotten.
PRIOR_BLOCKS = 64

_MOST_PIXELS = 4096
_SHARED_BYTES = 48_000_000
_FILLED = np.dtype([(name, "i8") for name in ("modes", "proposals", "pieces", "blocks")])


class Pool(NamedTuple):
    filled: np.ndarray
    modes: np.ndarray  # nodes
    mode_points: np.ndarray
    proposals: np.ndarray
    proposal_centres: np.ndarray
    pieces: np.ndarray
    blocks: np.ndarray


class Neighbours(NamedTuple):
    """The result of a search for the nearest points, nearest first."""

    indices: np.ndarray
    distances: np.ndarray  # squared
    factor: np.ndarray
    scratch: np.ndarray


def empty_pool(outputs: int, room: float, own_nodes: int, own_blocks: int) -> Pool:
    """For one pixel's own work, and a share of the usual ``room`` for that of others."""
    block = (OUTPUTS + outputs, WIDTH)
    shared_blocks = int(room * _SHARED_BYTES) // (4 * block[0] * WIDTH)
    pixels = min(_MOST_PIXELS, shared_blocks // 3 // WIDTH * WIDTH) + WIDTH
    return Pool(
        np.zeros(1, _FILLED),
        aligned_zeros((pixels, *block)),
        aligned_zeros((pixels // WIDTH, DIMENSION, WIDTH)),
        np.zeros(pixels, PROPOSAL),
        aligned_zeros((pixels // WIDTH, DIMENSION, WIDTH)),
        np.zeros(2 * pixels + own_nodes, PIECE),
        aligned_zeros((PRIOR_BLOCKS + shared_blocks + own_blocks, *block)),
    )


def empty_neighbours(count: int) -> Neighbours:
    return Neighbours(
        np.zeros(count, np.int64),
        np.zeros(count),
        aligned_zeros(MATRIX),
        aligned_zeros(MATRIX, float),
    )


@compiled
def make_room_for_draws(pool: Pool, keep: bool, own_nodes: int, own_blocks: int) -> None:
    """Start afresh unless the earlier work is to be kept, and the next pixel's fits beside it."""
    filled = pool.filled[0]
    if (
        not keep
        or filled.proposals == len(pool.proposals)
        or filled.pieces + own_nodes > len(pool.pieces)
        or filled.blocks + own_blocks > len(pool.blocks)
    ):
        filled.proposals = filled.pieces = 0
        filled.blocks = PRIOR_BLOCKS


@compiled
def keep_mode(pool: Pool, node: np.ndarray, point: Lanes) -> None:
    filled = pool.filled[0]
    index = filled.modes % len(pool.modes)
    copy_rows(node, pool.modes[index])
    place_point(pool.mode_points, index, point)
    filled.modes = index + 1


@compiled
def place_point(points: np.ndarray, index: int, point: Lanes) -> None:
    for axis in range(DIMENSION):
        points[index // WIDTH, axis, index % WIDTH] = lane(point, axis)


@compiled
def find_nearest(
    points: np.ndarray, count: int, metric: np.ndarray, centre: Lanes, found: Neighbours, most: int
) -> int:
    """Find up to ``most`` of the first ``count`` points; ``metric`` is a precision matrix."""
    for axis in range(DIMENSION):
        row = coordinates_of(load(metric, axis)) + 1e-3 * load(UNIT, axis)
        store(found.scratch, axis, row)
    cholesky(found.scratch, DIMENSION)
    for axis in range(DIMENSION):
        found.scratch[axis, VALUE] = -dot(found.scratch, axis, centre)
    copy_rows(found.scratch, found.factor)
    distances, indices = found.distances, found.indices
    distances[:most] = np.inf
    # The latest points lie nearest as a rule, so taking them first rejects the others quickly.
    for block in range((count - 1) // WIDTH, -1, -1):
        lengths = squared_length(found.factor, points[block])
        if -largest(-lengths) >= distances[most - 1]:
            continue
        for offset in range(min(WIDTH, count - block * WIDTH)):
            distance, rank = lane(lengths, offset), most - 1
            if distance < distances[rank]:
                while rank and distance < distances[rank - 1]:
                    distances[rank], indices[rank] = distances[rank - 1], indices[rank - 1]
                    rank -= 1
                distances[rank], indices[rank] = distance, block * WIDTH + offset
    while most and distances[most - 1] == np.inf:
        most -= 1
    return most
