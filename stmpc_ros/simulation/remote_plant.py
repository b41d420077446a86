"""A simulated plant behind a simulated link: all that the controller sees as the far end."""

import logging
import math
from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import RunSettings, Settings, SimulatorSettings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import InputError
from stmpc_ros.estimation.plant_side import PlantSide
from stmpc_ros.models import shapes
from stmpc_ros.navigation.agreement import check_settings
from stmpc_ros.protocol.messages import (
    BoundExcess,
    ControllerMessage,
    Message,
    Order,
    PlantState,
    PlantTrace,
    Status,
)
from stmpc_ros.protocol.plant import PlantProtocol
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.robot.driver import RobotDriver
from stmpc_ros.robot.goals.orders import GoalFrames, OrderReceiver
from stmpc_ros.simulation.link import Link
from stmpc_ros.simulation.physics import Physics
from stmpc_ros.simulation.plant import SimulatedPlant
from stmpc_ros.simulation.robot.base import EmulatedBase
from stmpc_ros.simulation.robot.crowd import Crowd
from stmpc_ros.simulation.robot.localiser import EmulatedLocaliser
from stmpc_ros.simulation.robot.simulated_robot import SimulatedRobot
from stmpc_ros.synthesis.designs import Designs
from stmpc_ros.traffic.placement import check_placement, own_settings

_logger = logging.getLogger(__name__)


def judge(
    trace: PlantTrace, protocol: PlantProtocol, run: RunSettings, elapsed: float, is_stuck: bool
) -> tuple[PlantTrace, bool]:
    """The trace, marked as failed where the run must be given up, and whether the run ends."""
    time_limit = run.limit_for(protocol.problem.horizon)
    out_of_time = elapsed >= time_limit
    if trace.status == Status.ARRIVED:
        return trace, run.stop_at_goal or out_of_time
    if out_of_time and protocol.is_tracking and trace.status in (Status.HOLDING, Status.WAITING):
        return replace(trace, status=Status.ARRIVED), True  # only the controller knows the error
    if protocol.is_hopeless and trace.status == Status.WAITING:
        return replace(trace, status=Status.FAILED, note=protocol.trouble), True
    if is_stuck and run.stop_at_goal:
        return replace(trace, status=Status.FAILED), True
    if out_of_time:
        problem = protocol.problem
        error = problem.frame.error(np.array(trace.state), protocol.goal)
        if trace.status == Status.WAITING and problem.is_at_goal(error):  # by its safe input
            return replace(trace, status=Status.ARRIVED), True
        if trace.status == Status.LOCAL and trace.note:  # more time would not have helped
            return replace(trace, status=Status.FAILED), True
        note = f"the goal was not reached within run.time_limit, {time_limit:g} s"
        if cause := trace.note or ("" if protocol.has_had_packet else "no packet ever arrived"):
            note += f" ({cause})"
        return replace(trace, status=Status.FAILED, note=note), True
    return trace, trace.status == Status.FAILED


class RemotePlant:
    """The virtual-time loop and the plant node both drive this, so they agree."""

    def __init__(
        self,
        settings: Settings,
        problem: Problem,
        timing: Timing,
        now: float = 0.0,
        *,
        index: int = 0,
        flow: Flow | None = None,
        physics: Physics | None = None,
        designs: Designs | None = None,
        crowd: Crowd | None = None,
    ) -> None:
        """`index` tells the plants of a fleet apart; they may share the last four."""
        check_placement(settings)
        settings = own_settings(settings, index)
        streams = np.random.default_rng([settings.seed, index]).spawn(5)
        placing, plant_rng, up_rng, down_rng, status_rng = streams
        if settings.initial_state is None and not (settings.goal or settings.expects_reference):
            raise InputError("set initial_state or goal: by default both are the origin")
        start = shapes.vector("initial_state", settings.initial_state, problem.states)
        start += settings.fleet.spread * placing.uniform(-1, 1, problem.states)
        check_settings(settings)
        self.settings, self.designs = settings, designs or Designs(settings, problem)
        self.plant: SimulatedPlant | SimulatedRobot
        if settings.is_robot:
            if settings.simulator != SimulatorSettings():
                raise InputError("simulator.* does not fit a robot: its emulator takes base.*")
            base = EmulatedBase(settings, start, now, plant_rng)
            driver, localiser = RobotDriver(settings, problem, timing, flow), None
            if settings.navigation.map:
                localiser = EmulatedLocaliser(settings.base, now, plant_rng.spawn(1)[0])
            self.plant = SimulatedRobot(driver, base, now, localiser)
            driver.description = replace(driver.description, shares_floor=crowd is not None)
            if crowd:
                base.world.share(crowd, start[0], start[1], driver.robot.radius)
            self._orders = OrderReceiver(driver, GoalFrames(), lambda: self._time, self._confirm)
        else:
            side = PlantSide(settings, self.designs, timing)
            physics = physics or Physics(settings, problem)
            self.plant = SimulatedPlant(settings, side, physics, start, now, plant_rng)
        if settings.fleet.goals:
            self.plant.protocol.set_goal(self.checked_goal(np.array(settings.goal)))
        self._up: Link[Message] = Link(settings.link, up_rng)
        self._down: Link[ControllerMessage] = Link(settings.link, down_rng)
        self._statuses: Link[Message] = Link(settings.link, status_rng)
        self.run, self._began, self._time = settings.run_settings, now, now
        self._schedule: deque[tuple[float, Array]] = deque()
        # The driver reports only once DDS has delivered its description, so the link has no say.
        self._unsent: list[Message] = [driver.description] if settings.is_robot else []
        self._excess = -1.0, 0.0  # as last told
        self.next_event = now
        self.outcome: PlantTrace | None = None  # the last trace, once the run has ended

    def send(self, now: float, packet: ControllerMessage) -> None:
        """A packet enters the link."""
        self._down.send(max(now, self._time), packet)
        self._wake(self._down.next_arrival)

    def checked_goal(self, goal: ArrayLike) -> Array:
        """The goal as it is taken, or an InputError."""
        if isinstance(self.plant, SimulatedPlant):
            return self.plant.side.checked_goal(goal)
        taken = self.designs.checked_goal(goal)
        if not self.designs.first.serves_goal(taken.tolist()):
            raise InputError("a TurtleBot with state bounds cannot take a new goal while it runs")
        return taken

    def take(self, now: float, goal: Array) -> None:
        """Gives the plant a goal that `checked_goal` gave. Call `advance` first."""
        now, plant = max(now, self._time), self.plant
        plant.advance(now)
        if plant.protocol.is_tracking or not np.array_equal(goal, plant.protocol.goal):
            plant.set_goal(now, goal)
        self._wake(now)

    def take_parameters(self, now: float, values: Array) -> None:
        """Both the simulated plant and its model take them. Call `advance` first."""
        if isinstance(self.plant, SimulatedPlant):
            self.plant.advance(now := max(now, self._time))
            self.plant.side.set_parameters(values)
            self._wake(now)

    def schedule(self, time: float, goal: Array) -> None:
        """Call it in the order of time. `run.time_limit` then counts from the last goal."""
        self._schedule.append((time, goal))
        self._began = max(self._began, time)

    def _confirm(self, receipt: Message) -> None:
        self._up.send(self._time, receipt)

    def _wake(self, at: float) -> None:
        if self.outcome is None:
            self.next_event = min(self.next_event, max(at, self._time))

    def advance(self, now: float) -> list[Message]:
        """Runs every event up to `now`. Returns what leaves the link, and the trace."""
        messages, self._unsent = self._unsent, []
        while self.next_event <= now:
            messages += self._handle(self.next_event)
        return messages

    def _handle(self, now: float) -> list[Message]:
        plant, self._time = self.plant, now
        plant.advance(now)
        while self._schedule and self._schedule[0][0] <= now:
            self.take(now, self._schedule.popleft()[1])
        for packet in self._down.arrivals(now):
            if isinstance(packet, Order):
                self._orders.take(packet)
            elif fault := plant.receive(now, packet):
                _logger.warning("A packet was dropped: %s", fault)
        for message in (sent := plant.poll(now)):
            self._up.send(now, message)
        if status := plant.status_change(now):
            self._statuses.send_reliably(now, status)
        messages: list[Message] = [*self._up.arrivals(now), *self._statuses.arrivals(now)]
        if isinstance(plant, SimulatedRobot) and (contacts := plant.base.contacts_change(now)):
            messages.append(contacts)
        self.next_event = min(plant.next_event(now), self._up.next_arrival, self._down.next_arrival)
        run = self.run
        if self._schedule:
            self.next_event = min(self.next_event, self._schedule[0][0])
            run = replace(run, stop_at_goal=False)
        trace, is_over = judge(
            plant.trace(now), plant.protocol, run, now - self._began, plant.is_stuck
        )
        messages += self._excess_change(trace, is_over)
        if is_over:
            self.outcome, self.next_event = trace, math.inf
            messages += self._statuses.remaining()
        elif any(isinstance(each, PlantState) and each.start_time == now for each in sent):
            return messages  # the input is known only once the answer is in, at this same instant
        return [*messages, trace]

    def _excess_change(self, trace: PlantTrace, is_over: bool) -> list[BoundExcess]:
        """A robot, which is slow beside its trace, is judged at the rows."""
        plant, excess, disturbance = self.plant, max(self._excess[0], 0.0), 0.0
        if isinstance(plant, SimulatedPlant):
            excess, disturbance = (
                max(excess, plant.excess),
                float(f"{plant.meter.largest:.2g}"),
            )
        problem = plant.protocol.problem
        if (bounds := problem.state_set) and (is_over or isinstance(plant, SimulatedRobot)):
            error = problem.frame.error(np.array(trace.state), plant.protocol.goal)
            excess = max(excess, float((bounds.normals @ error - bounds.offsets).max()))
        has_grown, self._excess = (excess, disturbance) > self._excess, (excess, disturbance)
        return [BoundExcess(trace.stamp, *self._excess)] if has_grown or is_over else []
