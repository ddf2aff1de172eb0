"""The exceptions of the physics and its emulator."""


class ModelInputError(ValueError):
    """Parameters, angles or bands that the model cannot take."""


class EmulatorFileError(ModelInputError):
    """A file that is not a readable emulator."""
