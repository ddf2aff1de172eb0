"""A long column of text in little more room than it takes in its file."""

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

_BLOCK = 4096


class Column:
    def __init__(self, name: str, cells: Iterable[str] = ()) -> None:
        self.name = name
        self._blocks: list[bytes] = []
        self._count = 0
        self.extend(cells)

    def extend(self, cells: Iterable[str]) -> None:
        cells = iter(cells)
        while block := list(itertools.islice(cells, _BLOCK)):
            self._blocks.append("\0".join(block).encode())
            self._count += len(block)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        for block in self._blocks:
            yield from block.decode().split("\0")

    def cell(self, row: int) -> str:
        """Slow in a long column: for messages."""
        return next(itertools.islice(self, row, None))

    def numbers(self, parse: Callable[[str], float]) -> np.ndarray:
        return np.fromiter(map(parse, self), float, len(self))

    def is_ascii(self) -> bool:
        return all(block.isascii() for block in self._blocks)
