"""The controller's answers, one at a time, against plain geometry and SciPy's integrator."""

import math
from dataclasses import replace

import numpy as np
import pytest
from navigation_rig import BURGER, TURTLEBOT4, WAFFLE, drawn, navigator_on
from robot_rig import controller_of
from scipy.integrate import solve_ivp

from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros import simulate
from stmpc_ros.errors import InputError
from stmpc_ros.navigation.maps.grid import FREE, UNKNOWN, GridMap
from stmpc_ros.navigation.maps.sketch import OPEN, draw, echoes
from stmpc_ros.navigation.packets import program
from stmpc_ros.protocol.messages import Decrease, Itinerary, Kind, PlantState, Sketch
from stmpc_ros.protocol.reasons import Failure, read_reason
from stmpc_ros.server.core import ControllerCore

HALL = drawn(6, 4)


class Asker:
    def __init__(self, grid, model=BURGER, **options):
        controller, self.now = controller_of(model), 0.0
        navigator = navigator_on(grid, model, **options)
        self._core = ControllerCore(controller.settings, controller, navigator)
        self.navigation = self._core.navigation_of("")

    def ask(self, state, goal):
        report = PlantState(1, self.now, self.now, tuple(state), tuple(goal))
        [packet] = self._core.exchange(self.now, [report])
        self.now += sum(packet.durations) or 2.0
        return packet

    def show(self, pose, ranges):
        self.navigation.receive(Sketch(1, self.now, tuple(pose), ranges=tuple(ranges)))


def path_of(packet):
    rows = [np.array(packet.start_state)[None]]
    for (speed, turn), time in zip(
        np.reshape(packet.samples, (-1, 2)), packet.durations, strict=True
    ):

        def rates(_, pose, speed=speed, turn=turn):
            return speed * math.cos(pose[2]), speed * math.sin(pose[2]), turn

        times = np.linspace(0, time, 25)
        rows.append(solve_ivp(rates, (0, time), rows[-1][-1], t_eval=times, rtol=1e-8).y.T)
    return np.vstack(rows)


def distance_to_cells(grid, places):
    centres = grid.origin + (np.argwhere(grid.cells != FREE)[:, ::-1] + 0.5) * grid.resolution
    outside = np.maximum(np.abs(places[:, None, :2] - centres) - grid.resolution / 2, 0)
    return np.linalg.norm(outside, axis=2).min()


def cluttered(seed):
    corners = np.random.default_rng(seed).uniform((1.2, 0), (4.5, 3.7), (7, 2))
    return drawn(6, 4, *((x, x + 0.3, y, y + 0.3) for x, y in corners), resolution=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_each_packet_keeps_more_than_its_stray_limit_from_the_map_and_shortens_the_way(seed):
    model, grid = (BURGER, WAFFLE, TURTLEBOT4)[seed % 3], cluttered(seed)
    robot, asker = TURTLEBOTS[model], Asker(grid, model)
    state, goal, packets = [0.5, 0.5 + seed / 3, seed], [5.5, 3.5 - seed / 3, 0], []
    while (packet := asker.ask(state, goal)).kind == Kind.PLANNED and len(packets) < 8:
        path, (speeds, turns) = path_of(packet), np.reshape(packet.samples, (-1, 2)).T
        assert packet.certified
        assert distance_to_cells(grid, path) - robot.radius > packet.stray_limit
        assert (
            abs(speeds) + abs(turns) * robot.wheel_separation / 2 <= robot.wheel_speed + 1e-9
        ).all()
        assert packet.decrease == (Decrease.HELD if packets else Decrease.UNCHECKED)
        assert not packets or packet.optimal_cost < packets[-1].optimal_cost - 0.05
        state = path[-1]
        packets.append(packet)
    assert packet.kind == Kind.HAND_OVER
    assert math.dist(state[:2], goal[:2]) < 0.6
    assert asker.navigation.guessed_packets == 0


def test_the_way_round_a_wall_is_nearly_the_shortest():
    packet = Asker(drawn(6, 6, (2.95, 3.05, 0, 4))).ask([1, 1, 0], [5, 1, 0])
    taut = 2 * math.hypot(2, 3)
    assert taut + 0.2 < packet.optimal_cost < 1.12 * taut


@pytest.mark.parametrize("answer", [None, np.array([[3.0, 0.0, 15.0]])])
def test_a_solver_that_fails_or_lies_does_not_lead_into_a_wall(monkeypatch, answer):
    monkeypatch.setattr(program.SegmentProgram, "solve", lambda *_: answer)
    grid = drawn(6, 4, (1.2, 1.3, 0, 2.5))
    asker = Asker(grid)
    packet = asker.ask([1, 1, 0], [5, 1, 0])
    assert distance_to_cells(grid, path_of(packet)) > 0.124 + 0.025
    assert packet.certified
    assert asker.navigation.guessed_packets == 1


def test_a_route_is_kept_although_its_twin_has_become_a_little_shorter():
    asker = Asker(drawn(6, 4, (2.8, 3.2, 1.7, 2.3)))
    asker.ask([0.5, 2.05, 0], [5.5, 2, 0])
    side = np.sign(asker.navigation.route_progress().route[:, 1].mean() - 2)
    asker.ask([0.8, 2 - 0.15 * side, 0], [5.5, 2, 0])
    assert np.sign(asker.navigation.route_progress().route[:, 1].mean() - 2) == side


def flat():
    """A closed room at the right, and one that no one has mapped at the top left."""
    grid = drawn(6, 4, (4, 4.1, 0, 4), (2, 2.5, 0, 0.5))
    grid.cells[60:82, 2:30] = UNKNOWN
    return grid


@pytest.mark.parametrize(
    ("start", "goal", "code", "words"),
    [
        ([1, 1], [2.2, 0.2], 206, "goal at (2.20, 0.20) is in a wall"),
        ([1, 1], [3.9, 2], 206, "0.10 m from a wall, and the robot needs 0.15 m"),
        ([1, 1], [0.7, 3.5], 206, "in unknown space"),
        ([1, 1], [7, 1], 204, "not within (-0.10, -0.10) to (6.10, 4.10)"),
        ([1, 1], [-9e8, 1], 204, "not within"),
        ([1, 1], [5, 2], 208, "no way 0.33 m wide"),
        ([3.8, 2], [4.25, 2], 208, "no way"),
        ([2.2, 0.2], [1, 1], 205, "is in a wall"),
        ([-3, 1], [1, 1], 203, "is off the map"),
    ],
)
def test_what_cannot_be_driven_is_refused_by_name(start, goal, code, words):
    packet = Asker(flat()).ask([*start, 0], [*goal, 0])
    assert packet.kind == Kind.REFUSED
    assert read_reason(packet.reason).failure.nav2_code == code
    assert words in packet.reason


def test_a_waypoint_in_a_wall_is_named():
    asker = Asker(flat())
    asker.navigation.receive(Itinerary(1, 0.0, (2.2, 0.2)))
    reason = asker.ask([1, 1, 0], [3, 2, 0]).reason
    assert reason.startswith("goal occupied: the waypoint at (2.20, 0.20)")


def test_a_map_that_still_grows_has_goals_in_unknown_space():
    assert Asker(flat(), explore=True).ask([1, 1, 0], [0.7, 3.5, 0]).kind == Kind.PLANNED


def test_a_map_without_a_free_cell_refuses_every_start():
    grid = GridMap(np.full((9, 9), UNKNOWN, np.int8), 0.5, (0, 0))
    assert (
        read_reason(Asker(grid).ask([1, 1, 0], [3, 3, 0]).reason).failure is Failure.START_OCCUPIED
    )


def test_a_map_in_utm_coordinates_gives_the_same_packet():
    grid, far = cluttered(0), np.array([500_000.0, 5_400_000.0, 0])
    near = Asker(grid).ask([0.5, 0.5, 0], [5.5, 3.5, 0])
    moved = replace(grid, origin=tuple(grid.origin + far[:2]))
    packet = Asker(moved).ask(np.add(far, [0.5, 0.5, 0]), np.add(far, [5.5, 3.5, 0]))
    assert packet.certified
    assert packet.optimal_cost == pytest.approx(near.optimal_cost, abs=0.1)


def test_a_map_too_large_to_search_gets_one_error():
    with pytest.raises(InputError, match="spans 1000 by 1000 m"):
        navigator_on(GridMap(np.zeros((100, 100), np.int8), 10.0, (0, 0)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "keys", "words"),
    [
        ("pendulum", {"navigation.avoid": True}, "need plant.model"),
        (BURGER, {"waypoints": [1.0, 2.0]}, "three numbers"),
        ("room", {"terminal.mode": "network"}, "terminal.mode"),
    ],
)
def test_settings_that_rule_a_route_out_get_one_error(scenario, keys, words):
    with pytest.raises(InputError, match=words):
        simulate(scenario, keys)


def test_a_sketch_puts_each_echo_back_where_it_was():
    bearings, ranges = np.array([0.1, 0.1, -2.0, 3.0, 1.0]), np.array([2, 1, 0.5, np.inf, np.nan])
    found = echoes(Sketch(1, 0.0, (5.0, 6.0, 1.0), ranges=draw(bearings, ranges)))
    expected = [[5 + r * math.cos(a), 6 + r * math.sin(a)] for r, a in ((1, 1.1), (0.5, -1.0))]
    assert found == pytest.approx(np.array(expected), abs=0.01)


def test_a_sketch_frees_what_it_sees_through_but_nothing_hidden_or_on_the_map():
    asker, pose, goal = Asker(drawn(6, 4, (1, 1.2, 1.5, 2.5))), [2, 2, 0], [0.4, 2, 0]
    first, second = np.full((2, 360), OPEN)
    first[[0, 90, 270]], second[80:100], second[265:275] = (1000, 1500, 1200), 600, 0
    for ranges in (first, second):
        asker.show(pose, ranges.tolist())
        way = asker.ask(pose, goal).optimal_cost
    seen = asker.navigation.seen
    assert [np.hypot(*(seen - p).T).min() < 0.02 for p in ((3, 2), (2, 3.5), (2, 0.8))] == [0, 1, 0]
    assert way > 2.0


def test_what_was_seen_on_one_trip_causes_no_detour_on_the_next():
    asker = Asker(HALL)
    asker.show([1, 2, 0], [1000] * 20 + [OPEN] * 320 + [1000] * 20)
    assert asker.ask([1, 2, 0], [5, 2, 0]).optimal_cost > 4.15
    assert asker.ask([5, 2, 0], [1, 2, 0]).optimal_cost == pytest.approx(4)


@pytest.mark.parametrize(
    "message",
    [
        Sketch(1, 0.0, (1.0, 2.0), ranges=(500,) * 360),
        Sketch(1, 0.0, (math.nan, 2.0, 0.0), ranges=(500,) * 360),
        Sketch(1, 0.0, (1.0, 2.0, 0.0), speed_share=0.0),
        Itinerary(1, 0.0, (1.0, 3.0, 2.0)),
        Itinerary(1, 0.0, (math.inf, 3.0)),
    ],
)
def test_a_malformed_enclosure_is_dropped(message):
    asker = Asker(HALL)
    asker.navigation.receive(message)
    packet = asker.ask([1, 2, 0], [5, 2, 0])
    assert (packet.certified, packet.optimal_cost) == (True, pytest.approx(4))
