"""What each `stmpc` command does. Each imports its own slow libraries."""

import json
import signal
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout, suppress
from pathlib import Path

from stmpc_ros.analysis.outputs import Outputs
from stmpc_ros.analysis.summary import progress_line, summarize
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.values import printable
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import flatten, load_settings, parse_assignment, with_overrides
from stmpc_ros.errors import InputError
from stmpc_ros.protocol.messages import ControlPacket


def _settings(arguments: Namespace) -> Settings:
    return load_settings(arguments.scenario, dict(map(parse_assignment, arguments.set)))


def _simulate(arguments: Namespace) -> int:
    from stmpc_ros.server.set_points import SetPointController
    from stmpc_ros.simulation.loop import ClosedLoop

    settings = _settings(arguments)
    outputs = Outputs(arguments.bag or settings.record.bag, arguments.plot)
    if arguments.mission:
        if not settings.is_robot:
            raise InputError("--mission needs a robot's scenario, such as room")
        settings = with_overrides(settings, {"robot.wait_for_goal": True})
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # A user's model may print too, and that must not reach the JSON.
    with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        controller = SetPointController(settings, virtual=True)
        loop = ClosedLoop.of(controller, controller.settings)
        missions = loop.start_missions() if arguments.mission else {}
        with suppress(KeyboardInterrupt, BrokenPipeError):  # an interrupted run is still saved
            for name, message in loop.messages():
                if isinstance(message, ControlPacket):
                    print(name + progress_line(message, 0.0, settings.navigation.avoids))
            for name, mission in missions.items():
                print(f"{name} Mission: {mission.outcome or 'unfinished'}".lstrip())
    try:
        return _conclude(loop.runs, arguments)
    finally:
        outputs.write(loop.runs)


def _run(arguments: Namespace) -> int:
    from stmpc_ros.bags.reader import read_runs
    from stmpc_ros.cli.processes import run_nodes

    settings = _settings(arguments)
    outputs = Outputs(arguments.bag or settings.record.bag, arguments.plot)
    with tempfile.TemporaryDirectory(prefix="stmpc-") as scratch:
        bag = outputs.bag or Path(scratch, "bag")
        progress = sys.stderr if arguments.json else sys.stdout
        trouble = run_nodes(settings, bag, Path(scratch), progress)
        try:
            recorded = read_runs(bag)
        except InputError:
            recorded = {}  # it ended before the first message
    runs = {
        name: recorded.get(f"/{name.strip('/')}") or Run(flatten(settings))
        for name in settings.fleet.namespaces
    }
    if trouble:
        print(f"stmpc: {trouble}", file=sys.stderr)
    status = _conclude(runs, arguments)
    outputs.write_plot(runs)
    return status


def _conclude(runs: Mapping[str, Run], arguments: Namespace) -> int:
    summaries = {name: summarize(run) for name, run in runs.items()}
    if arguments.json:
        plants = {
            f"/{name.strip('/')}": summary.as_dict() | {"reached": bool(summary.reached)}
            for name, summary in summaries.items()
        }
        print(json.dumps({"plants": plants} if len(plants) > 1 else plants.popitem()[1]))
    else:
        for name, summary in summaries.items():
            print(f"{name}: " * bool(name) + summary.text())
        for name in ("bag", "plot"):
            if path := getattr(arguments, name):
                print(f"  {name:<13}{path}")
    return 0 if all(summary.reached for summary in summaries.values()) else 1


def _check(arguments: Namespace) -> int:
    from stmpc_ros.design.assessment import assess
    from stmpc_ros.synthesis.resolve import build_problem

    settings = _settings(arguments)
    with redirect_stdout(sys.stderr):
        assessment = assess(settings, build_problem(settings))
    print(json.dumps(assessment.as_dict()) if arguments.json else assessment.text())
    return 0


def _report(arguments: Namespace) -> int:
    from stmpc_ros.analysis.report import csv_report, html_report, json_report
    from stmpc_ros.bags.reader import read_runs

    bag, output = Path(arguments.bag), arguments.output
    runs = read_runs(bag)
    is_page = not (arguments.json or arguments.csv)
    if is_page:
        text, output = html_report(runs, bag.resolve().name), output or f"{bag.resolve().name}.html"
    else:
        text = json_report(runs) if arguments.json else csv_report(runs)
    if output is None:
        print(text.rstrip("\r\n"))
        return 0
    if Path(output).suffix in (".mcap", ".db3") or Path(output).name == "metadata.yaml":
        raise InputError(f"--output {output} would overwrite a bag's file")
    try:
        Path(output).write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from error
    print(f"Wrote {output}", file=sys.stdout if is_page else sys.stderr)
    return 0


def _calibrate(arguments: Namespace) -> int:
    from stmpc_ros.analysis.calibration.calibrate import calibrate

    calibration = calibrate(arguments.bag, cmd_vel=arguments.cmd_vel, odom=arguments.odom)
    if not sys.stdout.isatty():  # the notes are in the file too, where nobody may look
        for note in calibration.notes_for(arguments.model):
            print(f"stmpc: {printable(note)}", file=sys.stderr)
    print(calibration.parameter_file(arguments.model), end="")
    return 0


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "run": _run,
    "simulate": _simulate,
    "check": _check,
    "report": _report,
    "calibrate": _calibrate,
}
