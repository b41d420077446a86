"""Prints docs/parameters.md from the schema: `python -m stmpc_ros.config.reference`."""

import json
import sys
from itertools import groupby

from stmpc_ros.config.files import MAX_DEPTH, MAX_FILE_BYTES, MAX_FILE_VALUES, NODE_NAMES
from stmpc_ros.config.schema import MAX_STATES, PARAMETERS
from stmpc_ros.config.settings import SCENARIOS


def _code_list(names: tuple[str, ...]) -> str:
    return ", ".join(f"`{name}`" for name in names)


_INTRODUCTION = f"""\
<!-- Generated: python -m stmpc_ros.config.reference > docs/parameters.md -->

# Parameters

A scenario is a ROS 2 parameter file. It needs only the keys that differ from a shipped one:

```yaml
/**:
  ros__parameters:
    plant.model: pendulum
    trigger:
      rule: predictive
      samples: 3
```

A misspelt key or a value out of range is refused, with the nearest key or what is allowed. The
groups `robot`, `safety`, `navigation` and `base` apply to the TurtleBots only.

## Layers

Each layer wins over those before it:

1. The defaults in the tables below.
2. The shipped file in `config/` that `plant.model` names:
   {_code_list(SCENARIOS)}.
   `linear` and your own models have none. `room` lies over `turtlebot3_burger`, which is then
   the model.
3. Your file.
4. `--set KEY=VALUE`.

`null` resets a key whose default is "unset" or an empty list. The input limits have three forms:
`input.lower` and `input.upper`; `input.radius`; `input.normals` and `input.offsets`. A layer may
give one, which replaces the other forms of earlier layers. A model's module or file is first looked
for beside the parameter file. A file's path is relative to the parameter file that gives it, and
otherwise to the working directory.

## File forms

| Subject | Accepted |
|---|---|
| Keys | Nested, dotted or both; under `ros__parameters`, or bare. A repeated key must have the \
same value |
| Sections | `/**`, or a node's name in any namespace: {_code_list(NODE_NAMES)} |
| Several sections | They are merged, and every node gets the same result. A named section wins \
over a wildcard; two named ones must agree |
| Other names | Such a section is read if it is the only one, or holds a key of this page besides \
`use_sim_time`. Otherwise it is left to its own node |
| Numbers | `1` for `1.0`, `2.0` for `2`, `1e-6`, quoted. Always decimal, with a point: `010` is \
ten |
| Lists | `[1, 1, 0.1]`, one number, or the rows of a matrix: `[[0, 1], [0, 0]]` |
| Encoding | UTF-8, UTF-16 or UTF-32, any line ending, any code page in comments |

ROS's own parser is stricter: a file given to a node with `--params-file` must satisfy it too.

## Limits

| Subject | Limit |
|---|---|
| Samples in a packet | {PARAMETERS["trigger.samples"].kind.allowed} |
| Grid intervals | {PARAMETERS["ocp.intervals"].kind.allowed} |
| States | {MAX_STATES} |
| Parameter file | {MAX_FILE_BYTES / 1e6:g} MB, {MAX_FILE_VALUES} keys and values, \
{MAX_DEPTH} levels of nesting |
"""


def reference_page() -> str:
    lines = [_INTRODUCTION]
    for group, keys in groupby(PARAMETERS, lambda key: key.rpartition(".")[0]):
        lines += [f"## `{group}`" if group else "## General", ""]
        lines += ["| Key | Default | Allowed | Description |", "|---|---|---|---|"]
        lines += [*map(_row, keys), ""]
    return "\n".join(lines)


def _row(key: str) -> str:
    parameter = PARAMETERS[key]
    default = parameter.default
    text = default if isinstance(default, str) else json.dumps(default)
    shown = "unset" if default is None else f"`{text}`"
    cells = (f"`{key}`", shown, parameter.kind.allowed, parameter.description)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


if __name__ == "__main__":
    sys.stdout.buffer.write(reference_page().encode())
