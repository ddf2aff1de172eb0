"""The exceptions that the package raises on purpose."""


class InputError(ValueError):
    """Input or settings that cannot be used. The message names the cause and the cure."""
