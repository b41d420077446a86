"""What each `stmpc` command does. Each imports its own slow libraries."""

import json
import signal
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import partial
from pathlib import Path

from stmpc_ros.analysis.outputs import Outputs
from stmpc_ros.analysis.summary import progress_line, summarize
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.values import printable
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import flatten, load_settings, parse_assignment
from stmpc_ros.errors import InputError


def _settings(arguments: Namespace) -> Settings:
    overrides = dict(map(parse_assignment, arguments.set))
    settings = load_settings(arguments.scenario, overrides)
    if settings.fleet.plants:
        raise InputError("fleet.plants is for fleet.launch.py; this command takes one plant")
    return settings


def _simulate(arguments: Namespace) -> int:
    from stmpc_ros.plants.resolve import resolve
    from stmpc_ros.simulation.loop import build_loop, close_loop

    settings = _settings(arguments)
    outputs = Outputs(arguments.bag or settings.record.bag, arguments.plot)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # A user's model may print too, and that must not reach the JSON.
    with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        settings = resolve(settings)
        run = Run(flatten(settings))
        site, controller = build_loop(settings)
        line = partial(progress_line, origin_time=0.0, is_guided=settings.navigation.avoids)
        with suppress(KeyboardInterrupt, BrokenPipeError):  # an interrupted run is still saved
            close_loop(site, controller, run, lambda packet: print(line(packet)))
    try:
        return _conclude(run, arguments)
    finally:
        outputs.write(run)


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
            run = read_runs(bag)["/"]
        except InputError:
            run = Run(flatten(settings))  # it ended before the first message
    if trouble:
        print(f"stmpc: {trouble}", file=sys.stderr)
    status = _conclude(run, arguments)
    outputs.write_plot(run)
    return status


def _conclude(run: Run, arguments: Namespace) -> int:
    summary = summarize(run)
    if arguments.json:
        print(json.dumps(summary.as_dict() | {"reached": bool(summary.reached)}))
    else:
        print(summary.text())
        for name in ("bag", "plot"):
            if path := getattr(arguments, name):
                print(f"  {name:<13}{path}")
    return 0 if summary.reached else 1


def _check(arguments: Namespace) -> int:
    from stmpc_ros.design.assessment import assess
    from stmpc_ros.plants.build import build_problem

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
    from stmpc_ros.analysis.calibration import calibrate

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
