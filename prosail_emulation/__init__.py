"""A compiled PROSAIL, and an emulator of it for any sensor's bands."""

from prosail_emulation.emulator import Accuracy, Emulator
from prosail_emulation.inputs import Bands, EmulatorFileError, ModelInputError
from prosail_emulation.physics import Prosail

__all__ = ["Accuracy", "Bands", "Emulator", "EmulatorFileError", "ModelInputError", "Prosail"]
