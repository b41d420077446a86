import ast
from pathlib import Path

import pytest

from stmpc_ros.protocol.messages import ControlPacket, Itinerary, Kind
from stmpc_ros.protocol.reasons import Failure, Reason, read_reason, waypoint_tag, with_disturbance

SOURCE = Path(__file__).parents[2] / "stmpc_ros"
TAG = waypoint_tag(Itinerary(1, 0.0, (1.0, 2.0)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", Reason("", None, "", None, False)),
        (TAG, Reason("", None, TAG, None, False)),
        ("disturbance >= 1.2e-05", Reason("", 1.2e-5, "", None, False)),
        ("disturbance >= 0.3; too short", Reason("too short", 0.3, "", None, False)),
        (f"no route: a wall {TAG}", Reason("no route: a wall", None, TAG, Failure.NO_ROUTE, False)),
        ("the driver was shut down", Reason("the driver was shut down", None, "", None, True)),
        ("late (tracking) (estimate 7)", Reason("late", None, "", None, False, True, False, 7)),
    ],
)
def test_each_form_of_a_reason_is_read(text, expected):
    assert read_reason(text) == expected


def test_the_larger_disturbance_is_named_and_the_words_stay():
    packet = ControlPacket(1, 0.0, Kind.PLANNED, reason="disturbance >= 0.3; too short")
    assert with_disturbance(packet, 0.2) == packet
    assert with_disturbance(packet, 0.5).reason == "disturbance >= 0.5; too short"


def looks_inside(node):
    """A string method on a `.reason`, a search in one, or a comparison of one."""
    if isinstance(node, ast.Compare):
        operands = [node.left, *node.comparators]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        is_search = node.func.attr in ("match", "search", "fullmatch", "sub", "findall")
        operands = node.args if is_search else [node.func.value]
    else:
        return False
    return any(isinstance(each, ast.Attribute) and each.attr == "reason" for each in operands)


def test_no_other_module_looks_inside_a_reason():
    assert any(map(looks_inside, ast.walk(ast.parse("packet.reason.startswith('no')"))))
    trees = {file: ast.parse(file.read_text()) for file in SOURCE.rglob("*.py")}
    found = [file.name for file, tree in trees.items() if any(map(looks_inside, ast.walk(tree)))]
    assert set(found) <= {"reasons.py"}
