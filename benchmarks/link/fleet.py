"""How many TurtleBots one controller node serves on time, over real DDS, and what overload does."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from benchmarks import table
from stmpc_ros.cli.processes import node_command, private_environment
from stmpc_ros.config.settings import parameter_file_text

ON_TIME = 0.99
RAMP = 10.0
SCENARIO = {"plant.model": "turtlebot3_burger", "fleet.spread": 0.7, "run.time_limit": 120}
TEN_HERTZ = {
    "trigger": {"rule": "periodic", "period": 0.1, "samples": 1, "min_interval": 0.1},
    "link.margin": 0.1,
}
SIZES, PERIODIC_SIZES = (600, 800, 1000), (20, 40)


@dataclass(frozen=True)
class Outcome:
    size: int
    parked: int
    reports: int
    on_time: int
    notices: int
    mean_time: float

    @property
    def holds(self) -> bool:
        return self.parked == self.size and self.on_time >= ON_TIME * self.reports

    def row(self, rule: str, ramp: float, controllers: int = 1) -> list[str]:
        return [
            *(rule, str(controllers), f"{ramp:g}", f"{self.size:,}", f"{self.parked:,}"),
            f"{self.reports:,} ({self.reports / self.size:.2f})",
            f"{self.notices:,}",
            f"{self.on_time / self.reports:.1%}",
            f"{self.mean_time:.1f}",
            "yes" if self.holds else "no",
        ]


def measure(
    size: int, ramp: float, overrides: Mapping[str, object] = {}, controllers: int = 1
) -> Outcome:
    names = [f"robot{index}" for index in range(size)]
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        environment = private_environment(stack, Path(scratch))

        def file_for(node: str, plants: list[str]) -> list[str]:
            keys = {**SCENARIO, **overrides, "fleet.plants": plants, "fleet.ramp": ramp}
            Path(scratch, f"{node}.yaml").write_text(parameter_file_text(keys))
            return ["--params-file", f"{scratch}/{node}.yaml", "-r", f"__node:={node}"]

        for index in range(controllers):
            arguments = file_for(f"controller{index}", names[index::controllers])
            controller = subprocess.Popen(
                node_command("controller", *arguments), env=environment, stderr=subprocess.DEVNULL
            )
            stack.enter_context(controller)
            stack.callback(controller.kill)  # DDS takes minutes to part from so many
        command = [sys.executable, "-m", "benchmarks.link.light_fleet", "--ros-args"]
        fleet = subprocess.Popen(
            [*command, *file_for("plant", names)], env=environment, stdout=subprocess.PIPE
        )
        stack.enter_context(fleet)
        stack.callback(fleet.kill)
        return Outcome(size, **json.loads(fleet.stdout.readline()))


def section() -> str:
    growing = [measure(size, RAMP) for size in SIZES]
    held = max((outcome.size for outcome in growing if outcome.holds), default=SIZES[0])
    rows = [
        measure(100, 0.0).row("`predictive`", 0.0),
        *(outcome.row("`predictive`", RAMP) for outcome in growing),
        measure(2 * held, RAMP).row("`predictive`", RAMP),
        measure(SIZES[0], RAMP, controllers=2).row("`predictive`", RAMP, 2),
        *(measure(n, RAMP, TEN_HERTZ).row("`periodic`, 10 Hz", RAMP) for n in PERIODIC_SIZES),
    ]
    header = ["Rule", "Controllers", "Starts spread over (s)", "Robots", "Parked"]
    header += ["Reports (each)", "Told to wait", "On time", "To the hand-over (s)", "Holds"]
    return f"""## Fleet

Controller nodes and one process of TurtleBot3 Burgers, over DDS on this machine, whose cores they \
share. Each robot drives 1.3 to 3.2 m to its goal. A report is on time if its answer arrives \
within the lead time: 0.25 s, or 0.1 s for the 10 Hz loop. A fleet holds if all park and \
{ON_TIME:.0%} are on time. The largest size that holds is then \
doubled. Two controllers each serve every second robot.

These robots are lighter than the emulated base, which fills a core at about 200. Each runs the \
plant's protocol on bare kinematics with a real base's gains, which the controller does not know, \
and looks for straying twice a second. It parks by the local law after the timed part.

{table(header, rows)}"""


if __name__ == "__main__":
    print(section())
