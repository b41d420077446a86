"""The closed loop in virtual time, in which computing takes none."""

from collections.abc import Callable

from stmpc_ros.bags.maps import named_maps
from stmpc_ros.bags.run import Run
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import flatten
from stmpc_ros.navigation.journey import Journey
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.plants.build import build_problem
from stmpc_ros.plants.plant import Plant
from stmpc_ros.plants.resolve import resolve
from stmpc_ros.protocol.controller import ControllerProtocol, Memory
from stmpc_ros.protocol.messages import BaseDescription, ControlPacket, Enclosure, PlantState
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.simulation.site import Site


def close_loop(
    site: Site,
    controller: ControllerProtocol,
    run: Run,
    on_packet: Callable[[ControlPacket], None] | None = None,
    journey: Journey | None = None,
) -> Run:
    """Adds all that happens to `run`, as the controller's end of the link sees it.

    A robot that navigates gets a new `journey`, unless one is given.
    """
    settings = site.settings
    if journey is None:
        run.maps = named_maps(settings, is_emulated=True)
    if journey is None and (settings.navigation.avoids or settings.waypoints):
        journey = Navigator(settings, controller.problem).journey()
    memory = Memory(journey)
    while site.outcome is None:  # run.time_limit ends it at the latest
        now = site.next_event
        for message in site.advance(now):
            run.add(message)
            if journey and isinstance(message, Enclosure | BaseDescription):
                journey.hear(message)
            elif isinstance(message, PlantState) and not memory.is_repeat(message):
                packet = controller.answer(message, memory)
                run.add(packet)
                site.send(now, packet)
                if on_packet:
                    on_packet(packet)
    return run


def build_loop(settings: Settings, plant: Plant | None = None) -> tuple[Site, ControllerProtocol]:
    settings = resolve(settings, plant)
    timing = Timing.of(settings, virtual=True)
    problem = build_problem(settings, plant)
    return Site(settings, problem, timing), ControllerProtocol(settings, problem, timing)


def simulate_run(settings: Settings, plant: Plant | None = None) -> Run:
    settings = resolve(settings, plant)
    return close_loop(*build_loop(settings, plant), Run(flatten(settings)))
