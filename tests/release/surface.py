"""The commands, options and public Python names of the installed package, as plain data."""

import dataclasses
import enum
import importlib
import inspect

import typer
from prosail_retrieval_cli._main import app

PACKAGES = ("retrieval", "retrieval.sampling", "prosail_emulation")


def commands(group=None, prefix=""):
    found = {}
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            found |= commands(command, f"{name} ")
        else:
            found[prefix + name] = {
                spelling: {"values": 0 if flag else each.nargs, "required": each.required}
                for each in command.params
                for flag in [getattr(each, "is_flag", False)]
                for spelling in (*each.opts, *each.secondary_opts)
            }
    return found


def arguments(function):
    """As they are written in a signature, with "=" for any default."""
    marks = {inspect.Parameter.VAR_KEYWORD: "**", inspect.Parameter.VAR_POSITIONAL: "*"}
    listed = {"positional": [], "keyword": []}
    for name, each in inspect.signature(function).parameters.items():
        kind = "positional" if each.kind <= each.POSITIONAL_OR_KEYWORD else "keyword"
        if not name.startswith("_"):
            default = "" if each.default is each.empty else "="
            listed[kind].append(f"{marks.get(each.kind, '')}{name}{default}")
    return listed


def _members(owner):
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    names = {*vars(owner), *(field.name for field in fields)}
    return {name: getattr(owner, name, None) for name in sorted(names) if name[0] != "_"}


def _described(value):
    if isinstance(value, enum.Enum):
        return {"value": value.value}
    if isinstance(value, tuple):
        return {"items": list(value)}
    if inspect.isclass(value) and issubclass(value, Exception | enum.Enum):
        bases = (base.__name__ for base in value.__mro__[1:])
        return {"items": [name for name in bases if name.endswith("Error")]}
    return arguments(value) if callable(value) else {}


def python_names():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{package}.{name}"] = _described(value)
            for member, each in _members(value).items() if inspect.isclass(value) else ():
                found[f"{package}.{name}.{member}"] = _described(each)
    return found
