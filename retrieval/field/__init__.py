"""Results against measurements."""

from ._pairing import pair_up
from ._scores import Pairs, score

__all__ = ["Pairs", "pair_up", "score"]
