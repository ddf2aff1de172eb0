"""The prior, in Python and compiled, and the sampler's coordinates."""

from ._density import log_prior, prior_terms, to_parameters
from ._prior import Distribution, Prior

__all__ = ["Distribution", "Prior", "log_prior", "prior_terms", "to_parameters"]
