"""A compiled PROSAIL, and an emulator of it for any sensor's bands."""

from ._bands import Bands
from ._emulator import Accuracy, Emulator
from ._errors import EmulatorFileError, ModelInputError
from ._model import Prosail

__all__ = ["Accuracy", "Bands", "Emulator", "EmulatorFileError", "ModelInputError", "Prosail"]
