"""What runs in each of a fleet's solver processes. It needs no ROS."""

import gc
import logging
from contextlib import suppress
from multiprocessing.connection import Connection

from stmpc_ros.navigation.journey import Journey
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.protocol.set_points import SetPointController


def serve(descriptor: int) -> None:
    logging.disable(logging.WARNING)  # the node has built the same, and has said it all
    with Connection(descriptor) as pipe, suppress(EOFError, ConnectionError):
        settings = pipe.recv()
        controller = SetPointController(settings)
        is_robot = settings.is_robot
        navigator = Navigator(settings, controller.problem) if is_robot else None
        gc.freeze()
        pipe.send(True)
        while True:  # until the node closes the pipe
            report, memory, grid = pipe.recv()
            if navigator and grid:
                navigator.set_map(grid)
            if navigator and isinstance(memory.guide, Journey):
                navigator.adopt(memory.guide)
            pipe.send((controller.answer(report, memory, persist=False), memory))
