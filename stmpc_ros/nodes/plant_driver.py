"""The plant driver node: joins a real rig to the link, by its measurements and its input."""

import math
import time

from rclpy.duration import Duration
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from stmpc_ros.config.schema import Settings
from stmpc_ros.estimation.rig import Rig
from stmpc_ros.nodes.common.clock import PlantClock
from stmpc_ros.nodes.common.grid_agreement import compare_grid
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import PlantEnd, Sender, flush
from stmpc_ros.protocol.messages import ControllerMessage, Estimate, PlantState, PlantTrace, Status
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.synthesis.designs import Designs
from stmpc_ros.synthesis.resolve import build_problem, resolve

# Best effort matches every rig. A queued message would pass for a fresh one.
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_PERIOD = 0.05  # s between looks at the time-out and the graph, and between safe inputs
_QUIET_WAIT = 5.0  # s before a missing rig or controller is named
_NEWS = {Status.HOLDING: "Applying the controller's packets", Status.ARRIVED: "The goal is reached"}


class PlantDriverNode(SettingsNode):
    """It writes an input for each measurement, and the safe input while there is none."""

    live_keys = ("goal", "plant.parameters")

    def __init__(self) -> None:
        super().__init__("plant_driver")
        settings = resolve(self.settings)
        compare_grid(self, settings)
        self._problem = build_problem(settings)
        self._rig = Rig(settings, Designs(settings, self._problem), Timing.of(settings))
        self._plant_clock = PlantClock(self, settings.use_sim_time)
        self._senders: dict[type, Sender] = {
            Estimate: Sender(self, Estimate)
        }  # to be found before the reports
        self._end = PlantEnd(self, self._on_message)
        self._senders[PlantState] = self._end.reports
        # A trace at the rig's rate would fill the link, so only a recording gets one.
        self._trace = Sender(self, PlantTrace) if settings.record.bag else None
        self._input = self.create_publisher(Float64MultiArray, "input", 1)
        self.create_subscription(Float64MultiArray, "measurement", self._on_measurement, _NEWEST)
        self.create_subscription(JointState, "joint_states", self._on_joints, _NEWEST)
        self._created_at, self._heard_at, self._due = time.monotonic(), -math.inf, -math.inf
        self._has_controller = self._has_own_topic = False
        self._status: int | None = None

    def step(self) -> float:
        steady, rig = time.monotonic(), self._rig
        if steady < self._due:
            return self._due - steady
        self._due, now = steady + _PERIOD, self._plant_clock.now()
        is_recorded = self._trace is None or self._trace.has_listener or self._has_controller
        self._has_controller = self._end.has_controller() and is_recorded
        rig.watch(now)
        if rig.fault is None and (fault := self._plant_clock.fault()):
            rig.halt(now, fault)
        if rig.fault:
            self._apply(now)
        self._plant_clock.warn_if_ignored()
        if steady - self._created_at > _QUIET_WAIT:
            self._name_what_is_missing()
        return _PERIOD

    def apply(self, settings: Settings) -> None:
        side = self._rig.side
        if settings.plant.parameters != self.settings.plant.parameters:
            side.set_parameters(side.checked_parameters(settings.plant.parameters))
        if settings.goal != self.settings.goal:
            side.set_goal(self._plant_clock.now(), side.checked_goal(settings.goal))

    def close(self) -> None:
        """A forward controller would hold the last input for ever."""
        self._input.publish(Float64MultiArray(data=self._rig.safe_input.tolist()))
        self._input.wait_for_all_acked(Duration(seconds=0.5))
        flush([self._trace] if self._trace else [])

    def _name_what_is_missing(self) -> None:
        if math.isinf(self._heard_at):
            missing = "measurement or joint_states"
        elif not self._has_controller:
            missing = "a controller" + (" and the recorder" if self._trace else "")
        else:
            return
        self.get_logger().warning(f"Waiting for {missing}", throttle_duration_sec=10.0)

    def _on_measurement(self, message: Float64MultiArray) -> None:
        self._has_own_topic = True
        self._measure(list(message.data))

    def _on_joints(self, message: JointState) -> None:
        """The positions, and then the velocities if the model measures twice as many values."""
        if self._has_own_topic:
            return
        names, wanted = list(message.name), self.settings.rig.joints
        if wanted and not set(wanted) & set(names):
            return  # another driver's joints
        places = [names.index(name) for name in wanted if name in names]
        places = places if wanted else list(range(len(message.position)))
        columns = [message.position]
        if self._problem.measurements != (len(wanted) or len(places)):
            columns.append(message.velocity)
        self._measure([each[at] for each in columns for at in places if at < len(each)])

    def _measure(self, values: list[float]) -> None:
        self._heard_at = now = self._plant_clock.now()
        self._rig.measure(now, values)
        for message in self._rig.poll(now) if self._has_controller else ():
            self._senders[type(message)].send(message)
        self._apply(now)

    def _on_message(self, message: ControllerMessage) -> None:
        self._rig.receive(self._plant_clock.now(), message)

    def _apply(self, now: float) -> None:
        self._input.publish(Float64MultiArray(data=self._rig.command(now).tolist()))
        trace = self._rig.trace(now)
        if self._trace and self._has_controller and math.isfinite(self._heard_at):
            self._trace.send(trace)
        if trace.status in _NEWS and trace.status != self._status:
            self._status = trace.status
            self.get_logger().info(_NEWS[Status(trace.status)])
        if trouble := self._rig.side.protocol.trouble:
            self.get_logger().warning(f"No packet to hold: {trouble}", throttle_duration_sec=5.0)
