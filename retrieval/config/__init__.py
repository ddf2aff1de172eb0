"""The settings: their schema, the presets, and loading and printing them."""

from ._file_settings import FILE_SETTINGS, files_of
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
    "FILE_SETTINGS",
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
    "files_of",
    "load_config",
    "versions",
]
