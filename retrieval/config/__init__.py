"""The settings: their schema, the presets, and loading and printing them."""

from ._loading import METHODS, ConfigSource, config_from_arguments, load_config
from ._preset_files import versions
from ._schema import (
    SOIL_MODELS,
    Angles,
    BandSettings,
    Config,
    NnAisSettings,
    Noise,
    ParameterPrior,
    Pixels,
    Sampler,
)
from ._text import config_text

__all__ = [
    "METHODS",
    "SOIL_MODELS",
    "Angles",
    "BandSettings",
    "Config",
    "ConfigSource",
    "NnAisSettings",
    "Noise",
    "ParameterPrior",
    "Pixels",
    "Sampler",
    "config_from_arguments",
    "config_text",
    "load_config",
    "versions",
]
