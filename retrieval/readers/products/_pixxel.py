"""Pixxel's Firefly images, whose scale only their name tells."""

import re

from retrieval.readers.facts import Found, Product

_NAME = re.compile(r"FF\d\d_\d{6}_\d{8}_L(2A|1C)_\d{8}_\d{8}", re.IGNORECASE)
_SCALE = 1 / 50_000


def add_pixxel_scale(product: Product, name: str) -> None:
    if _NAME.match(name) and product.bands.scaling is None:
        product.bands.scaling = Found((_SCALE, 0.0), "Pixxel's format")
        product.assumptions.append("going by its name this is Pixxel's, so values are over 50,000")
