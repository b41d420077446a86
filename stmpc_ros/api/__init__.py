"""The Python API."""

from stmpc_ros.api.controller import Controller
from stmpc_ros.api.functions import check, simulate
from stmpc_ros.api.loop import Loop
from stmpc_ros.api.packet import Packet
from stmpc_ros.api.simulator import Simulator

__all__ = ["Controller", "Loop", "Packet", "Simulator", "check", "simulate"]
