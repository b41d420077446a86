import array
import json
import math
import os
import random
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from stmpc_ros.config.files import MAX_FILE_BYTES, read_parameter_file
from stmpc_ros.config.kinds import Choice, Flag, Indices, Integer, Names, Number, Numbers, Words
from stmpc_ros.config.reference import reference_page
from stmpc_ros.config.schema import PARAMETERS
from stmpc_ros.config.settings import (
    SCENARIOS,
    flatten,
    load_settings,
    parameter_file_text,
    parse_assignment,
    with_overrides,
)
from stmpc_ros.errors import InputError

ROOT = Path(__file__).parents[2]
CLEAN = """\
# Größe
/**:
  ros__parameters:
    goal: [1.0, 1.0, 0.1]
    trigger:
      samples: 10
"""
CLEAN_VALUES = {"goal": (1.0, 1.0, 0.1), "trigger.samples": 10}
BODY = "{goal: [1, 1, 0.1], trigger.samples: 10}"


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "params.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def refusal(function, *arguments):
    with pytest.raises(InputError) as caught:
        function(*arguments)
    message = str(caught.value)
    assert "\n" not in message
    assert len(message) < 600
    return message


@pytest.mark.parametrize(
    ("kind", "given", "expected"),
    [
        (Number(0, 1), 1, 1.0),
        (Number(0, 1), "1e-6", 1e-6),
        (Number(0, 1), np.float32(0.5), 0.5),
        (Number(-1, 1), "\N{MINUS SIGN}.5", -0.5),
        (Number(0, 1, word="lemma1"), "Lemma1", "lemma1"),
        (Integer(0, 100), 2.0, 2),
        (Integer(0, 100), "1e2", 100),
        (Integer(0, 100), np.int8(3), 3),
        (Integer(0, 2**63 - 1), str(2**63 - 1), 2**63 - 1),
        (Flag(), "Off", False),
        (Flag(), np.bool_(True), True),
        (Choice("zero"), " Zero", "zero"),
        (Numbers(4), 2, (2.0,)),
        (Numbers(4), [1, "1e-1", 0.5], (1.0, 0.1, 0.5)),
        (Numbers(4), np.eye(2), (1.0, 0.0, 0.0, 1.0)),
        (Numbers(4), array.array("q", [1, 2]), (1.0, 2.0)),
        (Numbers(4), "[[1, 2], [3, 4],]", (1.0, 2.0, 3.0, 4.0)),
        (Numbers(4), "1,2,0", (1.0, 2.0, 0.0)),
        (Numbers(4), "[]", ()),
        (Numbers(4, infinite=True), "[-.inf, inf]", (-math.inf, math.inf)),
        (Names(4), "no, /hall/on", ("no", "/hall/on")),
        (Names(4), "", ()),
    ],
)
def test_a_value_takes_its_canonical_type(kind, given, expected):
    assert repr(kind.parse(given)) == repr(expected)


@pytest.mark.parametrize(
    ("kind", "given", "reason"),
    [
        (Number(0, 1), True, "not True"),
        (Number(0, 1), math.nan, "not nan"),
        (Number(0, 1), "0,5", "decimal comma"),
        (Number(0, 100), "1:30", "1:30"),
        (Number(0, 1), -0.1, "from 0 to 1"),
        (Number(0, 1), 1.1, "from 0 to 1"),
        (Number(0, 1, open_low=True), 0, "above 0"),
        (Number(0, 1, open_high=True), 1, "below 1"),
        pytest.param(Number(0, 1), 10**5000, "huge", id="huge"),
        (Integer(1, 5), 2.5, "whole number"),
        (Integer(1, 5), 6, "from 1 to 5"),
        (Integer(1, 5), "inf", "whole number"),
        (Flag(), 2, "true or false"),
        (Choice("zero", "local_law"), "one", "zero, local_law"),
        (Numbers(4), [1, True], "entry 2"),
        (Numbers(4), [1, math.inf], "entry 2"),
        (Numbers(4), [2e12], "entry 1"),
        (Numbers(4, infinite=True), ["nan"], "entry 1"),
        (Numbers(4), [[1, 2], [3]], "rows differ"),
        (Numbers(4), [[1], 2], "rows differ"),
        (Numbers(4), np.eye(3), "9 entries"),
        (Numbers(4), b"12", "entry 1"),
        (Numbers(4), "1,5", "decimal comma"),
        (Numbers(4), "[0,02, 0,05]", "decimal comma"),
        (Numbers(4), "[1,, 2]", "brackets and commas"),
        (Names(4), ["a", "/a"], "twice"),
        (Names(4), ["robot-1"], "robot_1"),
        (Names(4), [False], "robot_1"),
    ],
)
def test_a_bad_value_is_refused_with_the_reason(kind, given, reason):
    assert reason in refusal(kind.parse, given)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\t\n"])
def test_encoding_and_line_ending_change_nothing(write, encoding, newline):
    path = write(CLEAN.replace("\n", newline).encode(encoding))
    assert read_parameter_file(path) == CLEAN_VALUES


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        "goal: '[1, 1, 1e-1]'\ntrigger:\n  samples: 010\nlink:\n",
        "goal: [1, 1, 0.1]\ntrigger.samples: 10\ntrigger: {samples: 10.0}",
        "---\ngoal: [1, 1, 0.1]\n---\ntrigger.samples: 10\n---\n",
        CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
        CLEAN + "    start_type_description_service: true\n",
        f"ros__parameters: {BODY}",
        f"/**: {BODY}",
        f"plant: {{ros__parameters: {BODY}}}",
        f"/**/driver: {{ros__parameters: {BODY}}}",
        f"hall: {{robot_1: {{base: {{ros__parameters: {BODY}}}}}}}",
        f"my_node.ros__parameters: {BODY}",
        f"mine: {{ros__parameters: {BODY}}}\namcl: {{ros__parameters: {{use_sim_time: on, a: 1}}}}",
        f"controller: {{ros__parameters: {BODY}}}\n/**: {{ros__parameters: {{goal: 7}}}}",
        f"/**: {{ros__parameters: {{goal: 7}}}}\ncontroller: {{ros__parameters: {BODY}}}",
        f"driver: &both {{ros__parameters: {BODY}}}\nwatchdog: *both",
        "<<: {goal: [1, 1, 0.1], trigger.samples: 3}\ntrigger.samples: 10",
    ],
)
def test_the_layout_of_a_file_changes_nothing(write, text):
    assert read_parameter_file(write(text)) == CLEAN_VALUES


def test_bare_plant_and_base_are_groups_and_names_stay_text(write):
    path = write("plant: {model: linear}\nbase: {obstacles: []}\nfleet.plants: [no, on]")
    assert read_parameter_file(path) == {
        "plant.model": "linear",
        "base.obstacles": (),
        "fleet.plants": ("no", "on"),
    }


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("", "empty"),
        ("# nothing\n", "empty"),
        ("```yaml\nseed: 1\n```", "line 1: invalid YAML at '```yaml'"),
        ("seed: \f1", "line 1: binary"),
        ("- seed\n", "line 1: expected 'key: value'"),
        ("trigger:\n\tsamples: 1\n", "line 2: indented with a tab"),
        ("seed: 1\ngoal: [1, 2\nlink.loss: 0\n", "from line 2"),
        (b"\x89MCAP0\r\n\x01\x00\x00", "line 2: binary"),
        ("seed: 1\nseed: 2\n", "line 2: seed is 2 here but 1 on line 1"),
        ("driver.ros__parameters.seed: 1\nbase.ros__parameters.seed: 2", "line 2: seed is 2"),
        ("a.ros__parameters.x: 1\nb.ros__parameters.y: 2", "no section"),
        ("node:\n  ros__parameters:\n    sed: 1", "line 3: unknown key 'sed'; did you mean seed"),
        ("/**:\n  ros_parameters:\n    seed: 1", "did you mean ros__parameters"),
        ("\nlink.loss: 0,1", "line 2: link.loss must be a number from 0 to 1, not '0,1'"),
        ("link.loss: .nan", "link.loss must be"),
        ("link.loss:", "not null"),
        ("goal: [1, 1, !degrees 90]", "!degrees"),
        ("goal: {x: 1}", "goal must be up to"),
        ("trigger: adaptive", "trigger.rule"),
        ("robot.odom_frame: größe".encode("cp1252"), "UTF-8"),
        ("plant.model: vehicel", "did you mean vehicle"),
        ("input: {radius: 1, upper: 2}", "give only one"),
    ],
)
def test_a_bad_file_is_refused_with_its_path_and_the_reason(write, content, reason):
    path = write(content)
    message = refusal(load_settings, path)
    assert message.startswith(str(path))
    assert reason in message


def test_a_path_that_is_no_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "directory" in refusal(load_settings, tmp_path)
    assert "not a regular file" in refusal(load_settings, tmp_path / "pipe")
    assert "No such file" in refusal(load_settings, tmp_path / "missing.yaml")


ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{level + 1}: &a{level + 1} [{f'*a{level}, ' * 9}]\n" for level in range(12)
)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("#" * (MAX_FILE_BYTES + 1), "1 MB"),
        (ALIAS_BOMB, "aliases"),
        ("goal: &loop [*loop]", "levels deep"),
        ("goal: " + "[" * 500_000, "nest"),
        ("goal: [" + "1," * 400_000 + "]", "keys and values"),
        ("goal: '" + "[" * 500_000 + "'", "brackets"),
        ("seed: " + "1" * 500_000, "whole number"),
    ],
    ids=["size", "aliases", "cycle", "depth", "length", "quoted depth", "digits"],
)
def test_an_oversized_file_is_refused_quickly(write, text, reason):
    path = write(text)
    start = time.process_time()
    assert reason in refusal(read_parameter_file, path)
    assert time.process_time() - start < 2


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_shipped_name_equals_its_file(name):
    assert load_settings(name) == load_settings(ROOT / "config" / f"{name}.yaml")


def test_later_layers_win(write):
    path = write("plant.model: pendulum\ntrigger: {samples: 4}\nseed: 1\nterminal.level: null")
    settings = load_settings(path, {"trigger": {"samples": 5}})
    assert settings.ocp.horizon == load_settings("pendulum").ocp.horizon != 5.0
    assert (settings.seed, settings.trigger.samples, settings.terminal.level) == (1, 5, None)


def test_the_model_follows_the_matrix_or_else_the_default():
    linear = load_settings(None, {"plant.A": [[0, 1], [0, 0]]})
    assert (linear.plant.model, linear.initial_state) == ("linear", None)
    assert load_settings() == load_settings("vehicle")
    assert load_settings(default_model="pendulum") == load_settings("pendulum")


def test_a_form_of_input_limits_replaces_only_the_other_forms():
    ball = load_settings("vehicle", {"input.radius": 2})
    assert (ball.input.upper, ball.input.radius) == (None, 2.0)
    assert ball.input.rate_limit is not None
    assert with_overrides(ball, {"input.upper": 1}).input.radius is None
    assert load_settings("vehicle", {"input.lower": [0, -1]}).input.upper is not None
    assert load_settings("vehicle", {"input.radius": None}).input.upper is not None


def test_with_overrides_changes_only_the_given_key():
    before = load_settings("pendulum", {"terminal.level": None})
    after = with_overrides(before, {"link.loss": "0.5"})
    assert flatten(after) == flatten(before) | {"link.loss": 0.5}


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("trigger.sigam", "trigger.sigma"),
        ("triger.period", "trigger.period"),
        ("sigma", "trigger.sigma"),
        ("ocp.samples", "trigger.samples"),
        ("run.seed", "seed"),
        ("plant.a", "plant.A"),
        ("period", "terminal.period or trigger.period"),
    ],
)
def test_a_misspelt_key_names_the_nearest(key, meant):
    assert f"did you mean {meant}?" in refusal(load_settings, None, {key: 1})


def test_a_misspelt_scenario_names_the_nearest():
    assert "did you mean turtlebot3_burger?" in refusal(load_settings, "burger")


def test_overrides_that_disagree_are_refused():
    assert "both" in refusal(load_settings, None, {"link.loss": 0, "link": {"loss": 1}})


@pytest.mark.parametrize("source", ["models.boat", "models/boat.py"])
def test_a_model_beside_the_file_gets_its_full_path(write, tmp_path, source):
    path = write(f"plant.model: {source}:make")
    assert load_settings(path).plant.model == f"{source}:make"
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "boat.py").touch()
    assert load_settings(path).plant.model == f"{tmp_path.resolve()}/models/boat.py:make"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("trigger.sigma=1e-2", ("trigger.sigma", 0.01)),
        ("goal:=[1, 2]", ("goal", (1.0, 2.0))),
        ("trigger.rule = 'optimal'", ("trigger.rule", "optimal")),
        ("terminal.level=null", ("terminal.level", None)),
    ],
)
def test_an_assignment_gives_the_key_and_its_value(text, expected):
    assert parse_assignment(text) == expected


@pytest.mark.parametrize("text", ["seed", "=1", "goal="])
def test_half_an_assignment_is_refused(text):
    assert "KEY=VALUE" in refusal(parse_assignment, text)


def random_value(key, generator):
    kind = PARAMETERS[key].kind
    if PARAMETERS[key].default is None and generator.random() < 0.4:
        return None
    match kind:
        case Number():
            return generator.uniform(kind.low, kind.high)
        case Integer():
            return generator.randint(kind.low, kind.high)
        case Flag():
            return generator.random() < 0.5
        case Choice():
            return generator.choice(kind.names)
        case Indices():
            return generator.sample(range(kind.size), generator.randrange(3))
        case Words():
            return generator.sample(["joint-1", "no", "größe 2"], generator.randrange(3))
        case Numbers():
            pool = [1, -1e-6, generator.random(), -math.inf if kind.infinite else 1e12]
            return generator.sample(pool, generator.randrange(min(kind.max_length + 1, 4)))
        case Names():
            return generator.sample(["n", "on", "null", "/hall/a"], generator.randrange(4))
    return generator.choice(["vehicle", "pendulum", "linear", "größe #1.py:make"])


def random_settings(seed):
    generator = random.Random(seed)
    settings = load_settings(generator.choice(["vehicle", "pendulum"]))
    for key in generator.sample(list(PARAMETERS), 30):
        settings = with_overrides(settings, {key: random_value(key, generator)})
    return settings


@pytest.mark.slow
def test_settings_survive_flattening_json_and_a_file(write):
    for settings in map(random_settings, range(100)):
        values = flatten(settings)
        assert json.loads(json.dumps(values)) == values
        assert load_settings(None, values) == settings
        assert load_settings(write(parameter_file_text(values))) == settings


READ_WITH_ROS = """
import json, sys, rclpy
for path in sys.argv[1:]:
    rclpy.init(args=["--ros-args", "--params-file", path])
    node = rclpy.create_node("controller", automatically_declare_parameters_from_overrides=True)
    values = {key: entry.value for key, entry in node.get_parameters_by_prefix("").items()}
    print(json.dumps(values, default=list))
    node.destroy_node()
    rclpy.shutdown()
"""


def test_ros_reads_a_written_file_as_we_do(tmp_path):
    cases = [{}, *(flatten(random_settings(seed)) for seed in range(10))]
    paths = [tmp_path / f"{number}.yaml" for number in range(len(cases))]
    for path, values in zip(paths, cases, strict=True):
        path.write_text(parameter_file_text(values), encoding="utf-8")
    script = tmp_path / "read.py"
    script.write_text(READ_WITH_ROS)
    environment = {"ROS_DOMAIN_ID": "72", **os.environ}
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    output = subprocess.check_output([sys.executable, script, *paths], env=environment, timeout=120)
    for line, values in zip(output.splitlines(), cases, strict=True):
        assert load_settings(None, json.loads(line)) == load_settings(None, values)


def test_launch_files_can_import_settings_without_the_heavy_libraries():
    code = "import sys, stmpc_ros.config.settings; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True, timeout=60)
    assert not {"numpy", "casadi", "rclpy"} & set(modules.split())


def test_the_committed_reference_page_is_current():
    page = (ROOT / "docs" / "reference" / "parameters.md").read_text(encoding="utf-8")
    assert page == reference_page(), "run make docs"


@pytest.mark.parametrize("word", ["inf", "nan"])
def test_a_choice_that_ros_has_read_as_a_number_is_still_that_word(word):
    assert Choice("inf", "zero", "nan").parse(float(word)) == word


def test_a_dump_with_nulls_and_the_keys_of_ros_itself_loads(write):
    text = """
    /tb/driver:
      ros__parameters:
        base: {obstacles: null}
        fleet: {plants: null}
        params_file: /gone.yaml
        qos_overrides: {/parameter_events: {publisher: {depth: 1000}}}
        start_type_description_service: true
    """
    assert read_parameter_file(write(text)) == {"base.obstacles": (), "fleet.plants": ()}
    assert "unknown key" in refusal(read_parameter_file, write("params_file: other.yaml"))
