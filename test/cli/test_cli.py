import csv
import io
import json
import os
import signal
import subprocess
import sys

import pytest
from ros_graph import is_running

from stmpc_ros import msg
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.cli import main

STMPC = [sys.executable, "-m", "stmpc_ros.cli"]
FIELDS = {"reached", "final_state", "duration", "packets", "mean_interval", "bytes_down"}
FIELDS |= {"bytes_up", "initial_cost", "cost_ratio", "steps"}
STEP_FIELDS = {"time", "state", "optimal_cost", "intervals", "samples", "compute_time"}


@pytest.fixture
def stmpc(tmp_path):
    def call(*arguments, command=STMPC):
        environment = {key: value for key, value in os.environ.items() if key != "ROS_DOMAIN_ID"}
        result = subprocess.run(
            [*command, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert "Traceback" not in result.stderr
        return result

    return call


@pytest.mark.slow
def test_simulate_prints_a_line_for_each_packet_and_a_summary(stmpc):
    result = stmpc("simulate", "vehicle")
    assert result.returncode == 0 and result.stderr == ""
    assert result.stdout.count("2 samples for") == 16 and "Goal reached" in result.stdout


@pytest.mark.slow
def test_a_closed_pipe_does_not_lose_the_bag(stmpc, tmp_path):
    piped = ["sh", "-c", '"$@" | true', "sh", *STMPC]
    assert stmpc("simulate", "vehicle", "--bag", "b", command=piped).stderr == ""
    assert read_runs(tmp_path / "b")["/"].reports


@pytest.mark.parametrize("command", ["simulate", pytest.param("run", marks=pytest.mark.ros)])
def test_json_a_bag_and_a_plot_tell_of_the_same_run(stmpc, tmp_path, command):
    start = "initial_state=[-2, 0.2, 0]"
    result = stmpc(command, "vehicle", "--set", start, "--json", "--bag", "b", "--plot", "p.png")
    summary = json.loads(result.stdout)
    assert result.returncode == 0 and summary["reached"] is True
    assert set(summary) >= FIELDS and set(summary["steps"][0]) >= STEP_FIELDS
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    reported = json.loads(stmpc("report", "b", "--json").stdout)
    for field in FIELDS - {"steps"}:
        assert reported[field] == pytest.approx(summary[field], abs=1e-6)
    rows = list(csv.DictReader(io.StringIO(stmpc("report", "b", "--csv").stdout)))
    assert len(rows) == summary["packets"]
    assert stmpc("report", "b").returncode == 0 and "<html" in (tmp_path / "b.html").read_text()


@pytest.mark.parametrize("command", ["simulate", pytest.param("run", marks=pytest.mark.ros)])
def test_an_unreachable_start_exits_with_1_and_says_why(stmpc, command):
    result = stmpc(command, "pendulum", "--set", "initial_state=[1,0,0.1,0]")
    assert result.returncode == 1 and "no plan exists" in result.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate vehicel", "did you mean vehicle"),
        ("simulate vehicle --set trigger.samples", "KEY=VALUE"),
        ("simulate vehicle --set trigger.samples=100000", "1 to 100"),
        ("simulate vehicle --set initial_state=[1,nan,0]", "initial_state"),
        ("simulate vehicle --bag .", "exists"),
        ("simulate vehicle --plot p.xyz", "p.xyz"),
        ("simulate vehicle --jsn", "--jsn"),
        ("run vehicle --set link.delay=4", "no room"),
        ("run vehicle --set goal=[1,2]", "goal needs 3"),
        ("report nothing", "nothing"),
        ("calibrate nothing", "nothing"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(stmpc, arguments, cause):
    result = stmpc(*arguments.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr and result.stderr.count("\n") == 1


@pytest.mark.slow
def test_only_run_needs_rclpy(stmpc):
    hide = "import sys; sys.modules['rclpy'] = None; from stmpc_ros.cli import main; exit(main())"
    command = [sys.executable, "-c", hide]
    assert stmpc("simulate", "vehicle", "--bag", "b", command=command).returncode == 0
    refused = stmpc("run", "vehicle", command=command)
    assert refused.returncode == 2 and "stmpc_ros[ros]" in refused.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_leaves_a_whole_bag_and_no_process(graph, number):
    packets = graph.listen(msg.ControlPacket, "/control_packet")
    run = graph.spawn(*STMPC, "run", "pendulum", "--bag", "bag")
    graph.wait(lambda: len(packets) >= 2)
    nodes = run.children("stmpc_ros.nodes")
    assert len(nodes) == 3
    assert all((os.getpgid(node), os.getsid(node)) == (node, os.getsid(0)) for node in nodes)
    assert run.end(number) == (-number if number == signal.SIGKILL else 1)
    graph.wait(lambda: not any(map(is_running, nodes)))
    assert (graph.folder / "bag" / "metadata.yaml").exists()
    assert len(read_runs(graph.folder / "bag")["/"].packets) >= 2
    assert "Traceback" not in run.output


@pytest.mark.slow
def test_a_fleet_runs_its_missions_in_virtual_time_and_its_bag_tells_the_same(tmp_path, capsys):
    keys = [
        "fleet.plants=[a, b]",
        "fleet.spread=0.3",
        "goal=[1.2, 0, 0]",
        "waypoints=[0.6, 0.6, 0]",
    ]
    outputs = ["--bag", str(tmp_path / "bag"), "--plot", str(tmp_path / "fleet.png")]
    command = ["simulate", "turtlebot3_burger", "--mission", "--json", "--set=link.loss=0.3"]
    assert main([*command, *outputs, *(f"--set={key}" for key in keys)]) == 0
    printed = capsys.readouterr()
    plants = json.loads(printed.out)["plants"]
    assert "a Mission: arrived" in printed.err and "b Mission: arrived" in printed.err
    assert plants["/a"]["steps"][0]["state"] != plants["/b"]["steps"][0]["state"]
    assert all(
        each["orders"] and each["receipts"] and each["navigates"] for each in plants.values()
    )
    assert main(["report", str(tmp_path / "bag"), "--json"]) == 0
    for name, recorded in json.loads(capsys.readouterr().out)["plants"].items():
        assert recorded["reached"] and recorded["bytes_up"] == plants[name]["bytes_up"]
    assert (tmp_path / "fleet.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_mission_that_fails_gives_nav2s_code_and_one_needs_a_robot(capsys):
    assert main(["simulate", "room", "--mission", "--set", "goal=[-0.05, 1, 0]"]) == 1
    assert "Mission: failed with code 206: goal occupied" in capsys.readouterr().out
    assert main(["simulate", "vehicle", "--mission"]) == 2
