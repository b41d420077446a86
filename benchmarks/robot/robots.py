"""Parks each emulated TurtleBot at 50 seeded goals, over a clean link and over a bad one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from benchmarks import table
from benchmarks.robot.vendors import TURTLEBOTS
from benchmarks.runs import controller_for, loop_of
from stmpc_ros.bags.codec import encode
from stmpc_ros.bags.run import Run
from stmpc_ros.config.settings import load_settings, with_overrides
from stmpc_ros.control.flow import Flow
from stmpc_ros.protocol.messages import Status
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.simulation.remote_plant import RemotePlant

BAD_LINK = {"link.loss": 0.3, "link.delay": 0.2, "link.jitter": 0.1, "link.repeat": 0.2}
STREAM_RATE = 20.0


@dataclass(frozen=True)
class Trip:
    run: Run
    arrived: bool
    duration: float
    distance: float  # of the base's true pose from the goal
    heading: float

    @property
    def is_parked(self) -> bool:
        return self.arrived and self.distance <= 0.03 and self.heading <= 0.05

    @property
    def saving(self) -> float:
        """Packets of a stream over the same time, for each packet of any kind that was sent."""
        return STREAM_RATE * self.duration / len(self.run.packets)


def seeded_goals(count: int = 50, nearest: float = 1.0, farthest: float = 3.0) -> list[list[float]]:
    rng = np.random.default_rng(0)
    distance = rng.uniform(nearest, farthest, count)
    bearing, heading = rng.uniform(-np.pi, np.pi, (2, count))
    goals = np.column_stack([distance * np.cos(bearing), distance * np.sin(bearing), heading])
    return goals.tolist()


def drive(
    model: str,
    goals: Iterable[Sequence[float]],
    overrides: Mapping[str, object] | None = None,
    bases: Sequence[Mapping[str, object]] = (),
) -> list[Trip]:
    """One trip from the origin to each goal, in virtual time. Each may have a base of its own."""
    settings = load_settings(model, overrides)
    controller = controller_for(settings)
    problem, timing = controller.problem, Timing.of(settings, virtual=True)
    flow, trips = Flow(problem), []
    for index, goal in enumerate(map(np.array, goals)):
        own = with_overrides(settings, bases[index]) if bases else settings
        remote = RemotePlant(own, problem, timing, index=index, flow=flow)
        remote.plant.protocol.set_goal(goal)
        run = loop_of(controller, remote).run()[""]
        last = run.trace[-1]
        errors = problem.frame.distances(problem.frame.error(np.array(last.state), goal))
        trips.append(Trip(run, last.status == Status.ARRIVED, last.stamp, *errors.tolist()))
    return trips


def _row(model: str, link: str, trips: list[Trip]) -> list[str]:
    packets = [len(trip.run.packets) for trip in trips]
    duration = fmean(trip.duration for trip in trips)
    status_bytes = fmean(sum(len(encode(s)) for s in trip.run.statuses) for trip in trips)
    return [
        f"`{model}`",
        link,
        f"{sum(trip.is_parked for trip in trips)} of {len(trips)}",
        f"{max(trip.distance for trip in trips):.3f}, {max(trip.heading for trip in trips):.3f}",
        f"{duration:.1f}",
        f"{fmean(packets):.1f} ({max(packets)})",
        f"{fmean(len(trip.run.reports) for trip in trips):.1f}",
        f"{fmean(len(trip.run.statuses) for trip in trips):.1f} ({status_bytes:.0f})",
        f"{STREAM_RATE * duration / fmean(packets):.0f} ({min(t.saving for t in trips):.0f})",
    ]


def section() -> str:
    rows = [
        _row(model, link, drive(model, seeded_goals(), faults))
        for model in TURTLEBOTS
        for link, faults in (("clean", {}), ("bad", BAD_LINK))
    ]
    header = [
        "Robot",
        "Link",
        "Parked",
        "Worst error (m, rad)",
        "Mean time (s)",
        "Packets, mean (most)",
        "Reports received, mean",
        "Status messages, mean (bytes)",
        "Times fewer packets, in all (worst goal)",
    ]
    method = (
        "Each emulated robot drives to 50 seeded goals 1 to 3 m away, with any heading, in\n"
        "virtual time. The controller's model does not know the base's gains and lag. Errors are\n"
        "those of the base's true pose. The bad link loses 30% of the messages each way, delays\n"
        "them by 200 to 300 ms and delivers 20% of the rest twice. Every packet sent counts,\n"
        "lost ones and the hand-over too, against a 20 Hz stream over the same time.\n"
        "Command: `python -m benchmarks robots`."
    )
    return f"## TurtleBots\n\n{method}\n\n{table(header, rows)}\n"


if __name__ == "__main__":
    print(section())
