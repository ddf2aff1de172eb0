"""Help as plain sections, which read alike at any width and with any release of typer."""

from pathlib import Path
from typing import Any

from typer.core import TyperCommand


class SectionedCommand(TyperCommand):
    def format_usage(self, ctx: Any, formatter: Any) -> None:
        names = (
            _name(each) if each.required else f"[{_name(each)}]"
            for each in self.params
            if each.param_type_name == "argument"
        )
        formatter.write_usage(ctx.command_path, " ".join(["[OPTIONS]", *names]))

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for each in self.get_params(ctx):
            usual = "Arguments" if each.param_type_name == "argument" else "Options"
            title = getattr(each, "rich_help_panel", None)
            rows = sections.setdefault(title if isinstance(title, str) else usual, [])
            rows.append((_usage(each), _explanation(each)))
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=26)


def _name(argument: Any) -> str:
    return str(argument.metavar or argument.name).upper()


def _usage(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return _name(parameter)
    spellings = " / ".join(filter(None, map(", ".join, (parameter.opts, parameter.secondary_opts))))
    return spellings if parameter.is_flag else f"{spellings} {parameter.metavar}"


def _explanation(parameter: Any) -> str:
    if parameter.required and parameter.param_type_name == "option":
        return f"{parameter.help} Required."
    shown = isinstance(parameter.default, int | Path) and not isinstance(parameter.default, bool)
    return f"{parameter.help} Default: {parameter.default}." if shown else parameter.help
