from . import _options as options


def config(preset: options.Preset = None) -> None:
    """Print the default configuration as commented TOML."""
    from retrieval._config_loading import load_config
    from retrieval._config_text import config_text

    print(config_text(load_config(preset=preset)), end="")
