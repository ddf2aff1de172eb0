"""Adaptive importance samplers for any density."""

from retrieval.sampling.methods import METHODS, sample
from retrieval.sampling.shared import InverseProblem, Posterior, Surrogate

__all__ = ["METHODS", "InverseProblem", "Posterior", "Surrogate", "sample"]
