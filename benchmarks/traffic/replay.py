"""Feeds a run's messages to a new controller in a process of its own, to time and weigh it."""

import multiprocessing
import re
import time
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.runs import controller_for
from stmpc_ros.config.schema import Settings
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.protocol.messages import ControlPacket, Message
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.solver.compiler import wait_for_compiler

Log = list[tuple[float, str, list[Message]]]


@dataclass(frozen=True)
class Load:
    latencies: list[float]  # s from each report's arrival to its answer, on one core
    core_share: float
    memory: float  # MB at the peak


def replayed(settings: Settings, log: Log) -> Load:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_replay, settings, log).result()


def _replay(settings: Settings, log: Log) -> Load:
    """Times are CPU times, which others do not stretch."""
    controller = controller_for(settings)
    core = ControllerCore(settings, controller, Navigator(settings, controller.problem))
    wait_for_compiler()
    latencies, reviews, free_at, used = [], deque(), 0.0, 0.0
    # Descriptions are handed over before the run, but bear the time of their robot's start.
    arrivals = np.minimum.accumulate([entry[0] for entry in log[::-1]])[::-1]
    for arrival, (now, robot, messages) in zip(arrivals.tolist(), log, strict=True):
        began = time.process_time()
        sent = core.exchange(now, messages, robot) if robot else core.calls(now)
        used += (spent := time.process_time() - began)
        if not robot:
            reviews.append((now, spent))
            continue
        # The node answers first, and reviews the robots that wait only when it is idle.
        while reviews and (start := max(free_at, reviews[0][0])) < now:
            free_at = start + reviews.popleft()[1]
        free_at = max(free_at, arrival) + spent
        latencies += [free_at - now for each in sent if isinstance(each, ControlPacket)]
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return Load(latencies, used / log[-1][0], int(peak[1]) / 1024)
