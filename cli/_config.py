from typing import Any

from . import _options as options


@options.with_options(options.PRESET)
def config(**given: Any) -> None:
    """Print the default configuration as commented TOML."""
    from retrieval.config import config_from_arguments, config_text

    print(config_text(config_from_arguments(given)), end="")
