"""How many simulated TurtleBots one controller process serves on time, over real DDS."""

import re
import subprocess
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from benchmarks import table
from stmpc_ros.cli.processes import node_command, private_environment
from stmpc_ros.config.settings import parameter_file_text

ON_TIME = 0.99
RAMP = 10.0
SCENARIO = {"plant.model": "turtlebot3_burger", "fleet.spread": 0.7, "run.time_limit": 60}
TEN_HERTZ = {
    "trigger": {"rule": "periodic", "period": 0.1, "samples": 1, "min_interval": 0.1},
    "link.margin": 0.1,
}
CASES: list[tuple[str, Mapping[str, object], float, tuple[int, ...]]] = [
    ("`predictive`", {}, RAMP, (100, 150, 200, 300, 400, 600)),
    ("`predictive`", {}, 0.0, (5, 10, 15, 20, 30, 50, 100)),
    ("`periodic`, 10 Hz", TEN_HERTZ, RAMP, (10, 15, 20, 30, 40, 60, 100)),
]


def measure(size: int, overrides: Mapping[str, object], ramp: float) -> tuple[int, int, int]:
    """Robots parked, reports answered on time, and reports sent."""
    fleet = {"fleet.plants": [f"robot{index}" for index in range(size)], "fleet.ramp": ramp}
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        parameters = Path(scratch, "fleet.yaml")
        parameters.write_text(parameter_file_text({**SCENARIO, **overrides, **fleet}))
        environment = private_environment(stack, Path(scratch))

        def command(node: str) -> list[str]:
            return node_command(node, "--params-file", str(parameters))

        controller = subprocess.Popen(
            command("controller"), env=environment, stderr=subprocess.DEVNULL
        )
        stack.enter_context(controller)
        stack.callback(controller.terminate)
        log = subprocess.run(
            command("plant"), env=environment, capture_output=True, text=True, timeout=400
        ).stderr
    found = re.search(r"(\d+) of \d+ plants arrived; (\d+) of (\d+) reports", log)
    if found is None:
        raise RuntimeError(f"the fleet did not finish:\n{log}")
    parked, on_time, sent = map(int, found.groups())
    return parked, on_time, sent


def section() -> str:
    rows = []
    for label, overrides, ramp, sizes in CASES:
        for size in sizes:
            parked, on_time, sent = measure(size, overrides, ramp)
            holds = parked == size and on_time >= ON_TIME * sent
            figures = [f"{ramp:g}", str(size), str(parked), str(sent), f"{on_time / sent:.1%}"]
            rows.append([label, *figures, "yes" if holds else "no"])
            if not holds:
                break
    header = ["Rule", "Starts spread over (s)", "Robots", "Parked", "Reports", "On time", "Holds"]
    return f"""## Fleet

One controller process and one process of emulated TurtleBot3 Burgers, over DDS on this machine, \
which both share. Each robot drives 1.3 to 3.2 m to its goal. A report is on time if its answer \
arrives within the lead time: 0.25 s, or 0.1 s for the 10 Hz loop. A fleet holds if all park and \
{ON_TIME:.0%} are on time. Each series grows until it fails. A simulator that falls behind makes \
answers late too, so these are lower bounds for the controller.

{table(header, rows)}"""


if __name__ == "__main__":
    print(section())
