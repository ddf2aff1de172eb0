"""Work on every pair of a point and a partner, without a table of all the pairs."""

from collections.abc import Callable

import numpy as np


def in_blocks(
    function: Callable[[np.ndarray], np.ndarray], points: np.ndarray, partners: int, pairs: int
) -> np.ndarray:
    """``function(points)``, computed for about ``pairs`` pairs at a time."""
    blocks = np.array_split(points, 1 + len(points) * partners // pairs)
    return np.concatenate([function(block) for block in blocks])
