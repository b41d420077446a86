"""Runs in virtual time whose every message is wanted, where `simulate` gives only a summary."""

from stmpc_ros import Plant
from stmpc_ros.bags.run import Run
from stmpc_ros.config.schema import Settings
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.protocol.controller import ControllerProtocol
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.server.set_points import SetPointController
from stmpc_ros.simulation.loop import ClosedLoop
from stmpc_ros.simulation.remote_plant import RemotePlant
from stmpc_ros.solver.compiler import wait_for_compiler


def controller_for(settings: Settings, plant: Plant | None = None) -> SetPointController:
    controller = SetPointController(settings, plant, virtual=True)
    wait_for_compiler()  # or times would be those of the interpreter
    return controller


def simulate_run(settings: Settings, plant: Plant | None = None) -> Run:
    controller = controller_for(settings, plant)
    return ClosedLoop.of(controller, controller.settings).run()[""]


def loop_of(
    controller: ControllerProtocol, remote: RemotePlant, navigator: Navigator | None = None
) -> ClosedLoop:
    """For many runs that share one controller."""
    return ClosedLoop(ControllerCore(remote.settings, controller, navigator), {"": remote})
