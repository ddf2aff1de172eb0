from . import _options as options


def config(preset: options.Preset = None) -> None:
    """Print the default configuration as commented TOML."""
    from retrieval.config import config_text, load_config

    print(config_text(load_config(preset=preset)), end="")
