"""The search for each point's nearest node."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from ._blocks import in_blocks

# A tree beats trying every node only from about this many nodes in each orthant.
_TREE_NODES_PER_ORTHANT = 16
_CACHED_PAIRS = 2**16


def nearest_among(nodes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function from points, shaped (n, d), to the rows of their nearest nodes."""
    count, dimension = nodes.shape
    if count > _TREE_NODES_PER_ORTHANT * 2**dimension:
        tree = KDTree(nodes)
        return lambda points: tree.query(points)[1]

    # Squares taken about a distant origin would lose the digits that tell nodes apart.
    origin = np.median(nodes, axis=0)
    centred = nodes - origin
    planes = np.vstack([centred.T, -0.5 * (centred**2).sum(axis=1)])

    def search(points: np.ndarray) -> np.ndarray:
        lifted = np.column_stack([points - origin, np.ones(len(points))])
        return in_blocks(lambda rows: (rows @ planes).argmax(axis=1), lifted, count, _CACHED_PAIRS)

    return search
