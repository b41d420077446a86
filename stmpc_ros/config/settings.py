"""Lays defaults, a shipped scenario, a user's file and overrides over each other as Settings."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any

import yaml

from stmpc_ros.config.files import nearest, parse_parameter, read_parameter_file, sets_nothing
from stmpc_ros.config.kinds import FilePath, shorten
from stmpc_ros.config.schema import PARAMETERS, SHIPPED_MODELS, Settings
from stmpc_ros.errors import InputError
from stmpc_ros.resources import share_directory

UNNAMED_MODEL = "python:Plant"  # `plant.model` in the records of a Plant given as an object
SCENARIOS: tuple[str, ...] = (*SHIPPED_MODELS, "room", "crossing")
# These are no models: each lies over the model that its file names.
_PLACES = ("room", "crossing")

_MODEL = "plant.model"
_TRUE_MODEL = "simulator.model"
_LIMIT_FORMS = (
    ("input.lower", "input.upper"),
    ("input.radius",),
    ("input.normals", "input.offsets"),
)

_PATH_KEYS = [key for key, entry in PARAMETERS.items() if isinstance(entry.kind, FilePath)]

_Layer = dict[str, object]


def load_settings(
    scenario: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    *,
    default_model: str = "vehicle",
) -> Settings:
    """Settings from a shipped name or a file, with dotted or nested overrides on top.

    The shipped file that `plant.model` names supplies the keys that both leave out.
    """
    layers = [_scenario_layer(scenario), _parse_layer(overrides or {})]
    given = layers[0] | layers[1]
    implied = default_model if given.get("plant.A") is None else "linear"
    model = str(given.get(_MODEL, implied))
    # A place that is chosen by name stays when a later layer gives it another robot.
    for place in _PLACES:
        if place in (implied, layers[0].get(_MODEL), model):
            layers.insert(0, _shipped_layer(place))
            model = str(layers[0][_MODEL]) if model == place else model
    settings = Settings()
    for layer in (_shipped_layer(model), *layers, _parse_layer({_MODEL: model})):
        settings = _apply(settings, layer)
    return settings


def with_overrides(settings: Settings, overrides: Mapping[str, object]) -> Settings:
    """The settings with one more layer. A new `plant.model` brings no shipped values along."""
    return _apply(settings, _parse_layer(overrides))


def parse_assignment(text: str) -> tuple[str, object]:
    """The key and checked value of `KEY=VALUE`, or of ROS's `KEY:=VALUE`."""
    key, _, value = (part.strip() for part in text.partition("="))
    key = key.removesuffix(":").strip()
    if not key or not value:
        raise InputError(f"expected KEY=VALUE, such as trigger.samples=3, not {shorten(text)}")
    if quoted := re.fullmatch(r"""(["'])([^"']*)\1""", value):
        value = quoted[2]
    return key, parse_parameter(key, value)


def flatten(settings: Settings) -> dict[str, object]:
    """Plain values by dotted key, from which `load_settings` rebuilds the same settings.

    None is left out, unless the model's shipped file would then fill the gap.
    """
    shipped = _shipped_layer(settings.plant.model)
    values = {key: attrgetter(key)(settings) for key in PARAMETERS}
    return {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in values.items()
        if value is not None or shipped.get(key) is not None
    }


def parameter_file_text(values: Mapping[str, object]) -> str:
    """A parameter file for all nodes that ROS's parser and ours read alike."""
    layer = _parse_layer(values)
    lines = ["/**:", "  ros__parameters:" if layer else "  ros__parameters: {}"]
    open_group = ""
    for key in filter(layer.__contains__, PARAMETERS):
        group, _, leaf = key.rpartition(".")
        if group and group != open_group:
            lines.append(f"    {group}:")
        open_group = group
        lines.append(f"{' ' * (6 if group else 4)}{leaf}: {_yaml_text(layer[key])}")
    return "\n".join(lines) + "\n"


def _yaml_text(value: object) -> str:
    if isinstance(value, tuple):
        # ROS cannot tell the type of an empty list, so that goes as text.
        return f"[{', '.join(map(_yaml_text, value))}]" if value else '"[]"'
    if isinstance(value, float):
        return str(yaml.representer.SafeRepresenter().represent_float(value).value)
    # Text is always quoted, or ROS would read a robot named `n` as false.
    return json.dumps(value, ensure_ascii=False)


def _shipped_layer(model: str) -> _Layer:
    if model not in SCENARIOS:
        return {}
    folder = share_directory() / "config"
    return _anchor_paths(read_parameter_file(folder / f"{model}.yaml"), folder)


def _scenario_layer(scenario: str | os.PathLike[str] | None) -> _Layer:
    if scenario is None:
        return {}
    if scenario in SCENARIOS:
        return {_MODEL: scenario}
    name = os.fspath(scenario)
    if os.sep not in name and not os.path.lexists(name):
        raise InputError(
            f"no scenario or file is named {shorten(name)}; did you mean "
            f"{nearest(name, SCENARIOS)}? Give a parameter file or one of {', '.join(SCENARIOS)}"
        )
    layer = read_parameter_file(name)
    try:
        _check_layer(layer)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    for key in (_MODEL, _TRUE_MODEL):
        if layer.get(key) is not None:
            layer[key] = _anchor_model(str(layer[key]), Path(name).expanduser().parent)
    return _anchor_paths(layer, Path(name).expanduser().parent)


def _anchor_paths(layer: _Layer, folder: Path) -> _Layer:
    for key in _PATH_KEYS:
        if (name := layer.get(key)) is not None:
            # Path.expanduser raises for an unknown user.
            layer[key] = str((folder / os.path.expanduser(str(name))).absolute())  # noqa: PTH111
    return layer


def _anchor_model(model: str, folder: Path) -> str:
    """Names a factory beside the parameter file by its full path, for any working directory."""
    source, colon, factory = model.rpartition(":")
    if not colon:
        return model
    module = source.replace(".", "/")
    for name in [source] if source.endswith(".py") else [f"{module}.py", f"{module}/__init__.py"]:
        if os.path.isfile(folder / name):  # noqa: PTH113 (Path.is_file raises for a long name)
            return f"{(folder / name).resolve()}:{factory}"
    return model


def _leaves(values: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in values.items():
        # The schema has one level of groups; anything deeper is refused as a value.
        if isinstance(value, Mapping) and value and not prefix and name not in PARAMETERS:
            yield from _leaves(value, f"{name}.")
        else:
            yield f"{prefix}{name}", value


def _parse_layer(values: Mapping[str, object]) -> _Layer:
    layer: _Layer = {}
    for key, given in _leaves(values):
        if sets_nothing(key, given):
            continue
        value = parse_parameter(key, given)
        if layer.setdefault(key, value) != value:
            raise InputError(f"{key} is given as both {shorten(layer[key])} and {shorten(value)}")
    _check_layer(layer)
    return _anchor_paths(layer, Path())


def _check_layer(layer: _Layer) -> None:
    forms = _limit_forms(layer)
    if len(forms) > 1:
        keys = " and ".join("/".join(form) for form in forms)
        raise InputError(f"{keys} are different forms of the input limits; give only one")
    models = (*SCENARIOS, "linear")
    model = str(layer.get(_MODEL, "linear"))
    source, _, factory = model.rpartition(":")
    if model not in models and not (source and factory.isidentifier()):
        raise InputError(
            f"{_MODEL} must be one of {', '.join(models)}, module:factory or file.py:factory, "
            f"not {shorten(model)}; did you mean {nearest(model, models)}?"
        )


def _limit_forms(layer: _Layer) -> list[tuple[str, ...]]:
    return [form for form in _LIMIT_FORMS if any(layer.get(key) is not None for key in form)]


def _apply(settings: Settings, layer: _Layer) -> Settings:
    forms = _limit_forms(layer)
    dropped = [key for form in _LIMIT_FORMS if forms and form not in forms for key in form]
    groups: dict[str, dict[str, Any]] = {}
    for key, value in (dict.fromkeys(dropped) | layer).items():
        group, _, leaf = key.rpartition(".")
        groups.setdefault(group, {})[leaf] = value
    changes = groups.pop("", {})
    for group, values in groups.items():
        changes[group] = replace(getattr(settings, group), **values)
    return replace(settings, **changes)
