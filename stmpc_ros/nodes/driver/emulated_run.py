"""What the driver does only on an emulated base: it keeps a trace, and ends the run."""

from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import Sender
from stmpc_ros.protocol.messages import PlantTrace, Status
from stmpc_ros.robot.activity import Activity
from stmpc_ros.robot.driver import RobotDriver
from stmpc_ros.simulation.remote_plant import judge


class EmulatedRun:
    def __init__(self, node: SettingsNode, driver: RobotDriver) -> None:
        self._node, self._driver = node, driver
        self.trace = Sender(node, PlantTrace)
        self._began: float | None = None

    def fault(self, odometry_sources: list[str]) -> str | None:
        """An emulated run sets off by itself, so it must never get hold of a real base."""
        node = self._node
        emulator = f"{node.get_namespace().rstrip('/')}/base"
        if any(name != emulator for name in odometry_sources):
            return f"robot.emulated is set, so odom must come from {emulator} alone"
        if self._began is None and node.settings.record.bag and not self.trace.has_listener:
            return "waiting for the recorder"
        return None

    def record(self, now: float) -> None:
        """Publishes the trace from when all nodes are there, and sets the node's exit status."""
        node, driver = self._node, self._driver
        if (trace := driver.trace(now)) is None:
            return
        if self._began is None:
            if driver.outside_fault or not driver.has_controller:
                return
            self._began = now
        is_stuck = driver.activity is Activity.STUCK and driver.estimator.is_still
        trace, is_over = judge(
            trace, driver.protocol, node.settings.run_settings, now - self._began, is_stuck
        )
        self.trace.send(trace)
        if is_over:
            node.exit_status = 0 if trace.status == Status.ARRIVED else 1
        if trace.status == Status.FAILED:
            node.get_logger().error(f"The robot gave up: {trace.note}")
