"""The package's public surface as plain data, to be compared with that of a release.

`python surface.py` prints it for the `stmpc_ros` that Python finds.
"""

import argparse
import dataclasses
import inspect
import json
import re

import stmpc_ros
from stmpc_ros.cli import _parser
from stmpc_ros.config.schema import PARAMETERS
from stmpc_ros.resources import share_directory


def _arguments(function):
    return [
        f"{each.name} {each.kind.name}"
        + ("" if each.default is each.empty else f" {each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def _python():
    names = {}
    for name in stmpc_ros.__all__:
        value = getattr(stmpc_ros, name)
        if not name.endswith("Error"):
            names[name] = _arguments(value)
        if inspect.isclass(value):
            for member, method in inspect.getmembers(value, inspect.isfunction):
                if not member.startswith("_"):
                    names[f"{name}.{member}"] = _arguments(method)
        if dataclasses.is_dataclass(value):
            names |= {f"{name}.{field.name}": [] for field in dataclasses.fields(value)}
    return names


def _flags():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    return sorted(
        f"{name} {flag} {type(action).__name__}"
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    )


def _paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in _paths(item, prefix)}
    if not isinstance(value, dict):
        return set()
    return {
        path
        for key, item in value.items()
        for path in (prefix + key, *_paths(item, f"{prefix}{key}."))
    }


def _messages():
    return {
        file.stem: [
            " ".join(code.split())
            for line in file.read_text().splitlines()
            if (code := re.sub("#.*", "", line).strip())
        ]
        for file in sorted((share_directory() / "msg").glob("*.msg"))
    }


def surface():
    return {
        "python": _python(),
        "flags": _flags(),
        "summary": sorted(_paths(stmpc_ros.simulate("vehicle").as_dict())),
        "check": sorted(_paths(stmpc_ros.check("vehicle").as_dict())),
        "parameters": list(PARAMETERS),
        "messages": _messages(),
        "launch_files": sorted(file.name for file in (share_directory() / "launch").glob("*.py")),
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
