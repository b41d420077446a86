"""Tells what the driver is doing: in the log, and on `/diagnostics` where that is asked for."""

import time

from diagnostic_msgs.msg import DiagnosticStatus

from stmpc_ros.nodes.common.diagnostics import DIAGNOSTICS_PERIOD, Diagnostics
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.protocol.messages import Status
from stmpc_ros.robot.driver import RobotDriver

_ACTIVITIES = {
    Status.WAITING: "Standing still",
    Status.HALTED: "Standing still",
    Status.HOLDING: "Driving",
    Status.LOCAL: "Parking",
    Status.ARRIVED: "The goal is reached",
}


class DriverStatus:
    def __init__(self, node: SettingsNode, driver: RobotDriver) -> None:
        self._logger, self._driver = node.get_logger(), driver
        self._diagnostics = Diagnostics(node) if node.settings.robot.diagnostics else None
        self._logged, self._diagnose_at = "", 0.0

    def tell(self) -> None:
        driver, diagnostics = self._driver, self._diagnostics
        text = _ACTIVITIES[driver.status] + (f": {driver.note}" if driver.note else "")
        is_routine = driver.status == Status.WAITING and not driver.note  # an answer is on its way
        if text != self._logged and not is_routine:
            self._logged, self._diagnose_at = text, 0.0
            if driver.note:
                self._logger.warning(text)
            else:
                self._logger.info(text)
        if diagnostics and time.monotonic() >= self._diagnose_at:
            self._diagnose_at = time.monotonic() + DIAGNOSTICS_PERIOD
            level = DiagnosticStatus.WARN if driver.note else DiagnosticStatus.OK
            goal, lead = driver.protocol.goal.tolist(), driver.protocol.lead
            diagnostics.publish([diagnostics.status("robot", level, text, goal=goal, lead=lead)])
