"""What all methods have in common."""

import abc
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

from retrieval.sampling.shared import (
    Gaussians,
    Mixture,
    Posterior,
    Proposal,
    Target,
    given_or_broad,
)


class Method(BaseModel, abc.ABC):
    """A method's fields are its settings."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True
    )

    start: Any = None  # bounds of the region where the search begins

    @abc.abstractmethod
    def run(self, target: Target, random: np.random.Generator) -> Posterior: ...


class GaussianMethod(Method):
    """A method whose proposals begin as round Gaussians, scattered over the starting region."""

    scale: PositiveFloat | None = None  # their standard deviation

    def spread(self, target: Target, share: float = 0.15) -> np.ndarray:
        """The standard deviation along each axis: ``scale``, or a share of the starting region."""
        return np.full(target.dimension, self.scale) if self.scale else share * target.start.sides

    def scattered(self, target: Target, count: int, random: np.random.Generator) -> Gaussians:
        return Gaussians(target.start.draw(count, random), np.diag(self.spread(target)))

    def broad(self, target: Target, random: np.random.Generator) -> Gaussians:
        """One proposal that covers the starting region; with a scale, it lies there at random."""
        mean = target.start.draw(1, random) if self.scale else target.start.middle[None]
        return Gaussians(mean, np.diag(self.spread(target, 0.3)))


class DefendedMethod(GaussianMethod):
    """A fitted Gaussian has light tails, so a share of the draws comes from a broad proposal."""

    defensive_share: float = Field(0.1, ge=0, lt=1)

    def defended(self, proposal: Proposal, target: Target) -> Mixture:
        shares = np.array([1 - self.defensive_share, self.defensive_share])
        return Mixture([proposal, given_or_broad(None, target)], shares)
