"""Adaptive importance samplers for any density."""

from ._inverse_problem import InverseProblem
from ._methods import METHODS, sample
from ._posterior import Posterior
from ._surrogate import Surrogate

__all__ = ["METHODS", "InverseProblem", "Posterior", "Surrogate", "sample"]
