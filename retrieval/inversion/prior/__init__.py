"""The prior, in Python and compiled, and the sampler's coordinates."""

from ._density import PARAMETER_BLOCK, log_prior, prior_terms, to_parameters
from ._mixture import Canopies, Mixture
from ._prior import Distribution, Prior

__all__ = [
    "PARAMETER_BLOCK",
    "Canopies",
    "Distribution",
    "Mixture",
    "Prior",
    "log_prior",
    "prior_terms",
    "to_parameters",
]
