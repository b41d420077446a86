"""The `stmpc` command. Exit status: 0 goal reached, 1 not reached, 2 bad input."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from stmpc_ros.config.schema import ROBOT_MODELS
from stmpc_ros.config.settings import SCENARIOS
from stmpc_ros.errors import InputError
from stmpc_ros.threads import use_one_blas_thread


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="stmpc",
        description="Self-triggered model predictive control for ROS 2.",
        epilog="Exit status: 0 goal reached, 1 not reached, 2 bad input.",
        allow_abbrev=False,
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    run = command("run", "run a scenario on ROS 2 nodes, on this machine only")
    simulate = command("simulate", "run a scenario in virtual time, with no ROS graph")
    check = command("check", "show the offline design, and test the paper's assumptions")
    for each in (run, simulate, check):
        each.add_argument("scenario", help=f"a parameter file, or one of {', '.join(SCENARIOS)}")
        each.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a parameter"
        )
        each.add_argument("--json", action="store_true", help="print one JSON object")
    for each in (run, simulate):
        each.add_argument("--bag", metavar="DIR", help="record a rosbag2 in this new folder")
        each.add_argument(
            "--plot", metavar="FILE", help="plot to a .png, .svg or .pdf, or animate to a .gif"
        )
    simulate.add_argument(
        "--mission", action="store_true", help="order the goal over the link, as a Nav2 action does"
    )

    report = command("report", "rebuild a run from its bag, as an HTML page")
    report.add_argument("bag", help="a rosbag2 folder, or one .mcap or .db3 file")
    form = report.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print the summary as JSON instead")
    form.add_argument("--csv", action="store_true", help="print a row for each packet instead")
    report.add_argument(
        "-o", "--output", metavar="FILE", help="write here (default for the page: BAG.html)"
    )

    calibrate = command("calibrate", "fit a robot's gains, lag and disturbance bound to a bag")
    calibrate.add_argument("bag", help="a rosbag2 with velocity commands and odometry")
    calibrate.add_argument("--odom", metavar="TOPIC", help="the odometry, if there are several")
    calibrate.add_argument("--cmd-vel", metavar="TOPIC", help="the commands, if there are several")
    robots = list(ROBOT_MODELS)
    calibrate.add_argument("--model", choices=robots, default=robots[0], help="the robot")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    use_one_blas_thread()
    logging.basicConfig(format="stmpc: %(message)s")
    logging.getLogger("stmpc_ros").setLevel(logging.INFO)  # long work shows its progress
    try:
        arguments = _parser().parse_args(argv)
        from stmpc_ros.cli.commands import COMMANDS

        status = COMMANDS[arguments.command](arguments)
        sys.stdout.flush()
        return status
    except InputError as error:
        print(f"stmpc: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 1
    except BrokenPipeError:  # as under `| head`; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
