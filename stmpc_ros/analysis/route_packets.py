"""Finds the packets of a run that follow a route, whose cost is the metres that are left."""

from stmpc_ros.analysis.goals import GoalAttempt
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.timeline import Exchange
from stmpc_ros.protocol.messages import ControlPacket
from stmpc_ros.protocol.reasons import read_reason


def avoids(run: Run) -> bool:
    """By its sketches too, since another recorder's bag has no parameters."""
    avoid = run.parameters.get("navigation.avoid")
    return bool(run.sketches or (run.parameters.get("navigation.map") if avoid is None else avoid))


def names_waypoints(packet: ControlPacket) -> bool:
    return bool(read_reason(packet.reason).waypoints)


def guided(
    run: Run, exchanges: list[Exchange], goal_attempts: list[GoalAttempt]
) -> set[ControlPacket]:
    """A trip that has had waypoints follows a route to its end."""
    if avoids(run):
        return {exchange.packet for exchange in exchanges}
    found = set()
    for attempt in goal_attempts:
        is_on_tour = False
        for exchange in attempt.exchanges:
            if is_on_tour := is_on_tour or names_waypoints(exchange.packet):
                found.add(exchange.packet)
            is_on_tour &= not exchange.hands_over
    return found
