import csv
import io
import json
import math
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from robot_story import three_goals

from stmpc_ros.analysis.plots.path_plots import draw_fleet
from stmpc_ros.analysis.plots.run_plot import check_plot_path, draw_run, plot_runs
from stmpc_ros.analysis.report import csv_report, html_report, json_report
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.run import Run
from stmpc_ros.errors import InputError
from stmpc_ros.protocol.messages import (
    ControlPacket,
    Kind,
    PlantState,
    PlantTrace,
    RobotStatus,
    Status,
)

MARKUP = "<script>alert(1)</script> $\\frac{$ \x1b[2J 日本"


def vehicle_run():
    """Packet 1 is cut short by packet 3; packet 2 is lost. The clock starts at 100."""
    run = Run({"plant.model": "vehicle", "trigger.sigma": 0.875})
    for number, last_packet in [(1, 0), (2, 1), (3, 1)]:
        time, state = 99.0 + number, (float(number), 2.0 * number, 0.5)
        run.add(PlantState(number, time, time, state, (0.0,) * 3, (), (), last_packet, 0.0123))
        samples = (number, -number, 10 * number, 0.0)
        packet = ControlPacket(number, time, Kind.PLANNED, samples, (1.5, 1.0), state)
        run.add(replace(packet, optimal_cost=9.0 - number, certified=number < 3))
        run.add(PlantTrace(time, state, (1.0, 0.5), time - 100, Status.HOLDING))
    run.add(PlantTrace(105.0, (0.0,) * 3, (0.0, 0.0), 5.0, Status.ARRIVED))
    return run


def malformed_run():
    run = vehicle_run()
    run.parameters.update({"trigger.rule": MARKUP, MARKUP: MARKUP})
    for n, values in enumerate([(), (math.nan,) * 3, (1e308, -1e308, 1e308), (1.0,) * 7], 4):
        run.add(PlantState(n, 100 + n, 100 + n, values, values, (), (), n - 1, math.nan, 200))
        run.add(ControlPacket(n, 100 + n, Kind.PLANNED, values, (1.0,), values, 0, math.nan))
        run.add(ControlPacket(n + 9, 100 + n, Kind.LOCAL, (1.0,), values, values, 0, -1e308))
        run.add(RobotStatus(n, n % 2, 100 + n, values, values, n - 4))
        run.add(PlantTrace(100 + n, values, values, math.nan, 200))
    run.add(ControlPacket(20, 110.0, 200, decrease=200))
    run.add(ControlPacket(21, 111.0, Kind.REFUSED, reason=MARKUP))
    return run


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "


def panel(run, title):
    (axes,) = [axes for axes in draw_run(run).axes if axes.get_title("left") == title]
    return axes


def lines(run, title):
    return {line.get_label(): line.get_xydata() for line in panel(run, title).lines}


def cells(html):
    """The text of each cell, in each row of each table."""
    rows = [re.split("<t[dh][^>]*>", row.split("</table>")[0]) for row in html.split("<tr")[1:]]
    return [[" ".join(Page(cell + "<br>").text.split()) for cell in row[1:]] for row in rows]


def test_a_vehicles_path_has_a_marker_at_each_transmission():
    path = lines(vehicle_run(), "Path and heading")
    assert path["transmission"].tolist() == [[1, 2], [2, 4], [3, 6]]


def test_other_plants_show_their_states_against_time():
    states = lines(replace(vehicle_run(), parameters={}), "States")
    assert states["$x_{2}$"].tolist() == [[0, 2], [1, 4], [2, 6], [5, 0]]


def test_without_a_trace_no_input_is_drawn_while_the_robot_stands():
    speed = lines(three_goals().run, "Held inputs, where known")["speed (m/s)"]
    expected = [
        [0.25, 0.2],
        [4.25, 0.2],
        [4.25, math.nan],
        [36.25, 0.15],
        [38, 0.15],
        [38, math.nan],
    ]
    np.testing.assert_array_equal(speed[:6], expected)


def test_each_goal_hand_over_and_stop_is_marked_even_without_parameters():
    run = replace(three_goals().run, parameters={})
    path = lines(run, "Reported poses, joined in order")
    assert path["goal"].tolist() == [[1, 0], [2, 1], [0, 2]]
    assert path["hand-over"].tolist() == [[0.8, 0], [1.9, 0.8]]
    assert path["stop"].tolist() == [[1.2, 0.1], [1.9, 1.1]]
    marks = {each.get_gid(): each for each in panel(run, "Packet length (s)").collections}
    assert [line[0, 0] for line in marks["hand-over"].get_segments()] == [4.25, 52.25]
    assert [line[0, 0] for line in marks["new goal"].get_segments()] == [36, 60]


def test_a_stop_with_no_recorded_end_is_not_drawn_through_later_driving():
    run = three_goals().run
    del run.statuses[6]  # that it went on, at 48 s
    marks = {each.get_gid(): each for each in panel(run, "Packet length (s)").collections}
    assert marks["stopped"].get_paths()[0].get_extents().intervalx.tolist() == [38, 48]


def test_lost_and_uncertified_packets_are_told_apart():
    lengths = lines(vehicle_run(), "Packet length (s)")
    assert {name: points.tolist() for name, points in lengths.items()} == {
        "certified": [[0, 2.5]],
        "not accepted": [[1, 2.5]],
        "uncertified": [[2, 2.5]],
    }


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("run", "name", "magic"),
    [
        (Run(), "a.svg", b"<?xml"),
        (replace(malformed_run(), trace=[]), "a.PNG", b"\x89PNG"),
        (
            Run({"plant.model": "vehicle"}, vehicle_run().reports[:1], [ControlPacket(1, 100, 3)]),
            "a.pdf",
            b"%PDF",
        ),
    ],
    ids=["empty", "malformed", "refused"],
)
def test_any_run_can_be_plotted(tmp_path, run, name, magic):
    plot_runs({"": run}, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(magic)


def test_a_bad_plot_path_is_refused_up_front(tmp_path):
    (tmp_path / "folder.png").mkdir()
    for name, cause in [("a.txt", ".png"), ("no/a.png", "No such"), ("folder.png", "directory")]:
        with pytest.raises(InputError, match=cause):
            check_plot_path(tmp_path / name)
    check_plot_path(tmp_path / "a.png")
    assert [path.name for path in tmp_path.iterdir()] == ["folder.png"]


def test_the_page_holds_the_figures_and_loads_nothing():
    page = Page(html_report({"/": vehicle_run()}, "My run"))
    for text in ("My run", "Goal reached after 5.00 s", "2 of 3", "12.3 ms", "0.875", "330 B"):
        assert text in page.text
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_markup_in_a_malformed_bag_stays_text():
    page = Page(html_report({MARKUP: malformed_run()}, MARKUP))
    assert "script" not in page.tags
    assert "\x1b" not in page.text
    # Title, heading, namespace, outcome, refusal, a key and two values.
    assert page.text.count("<script>alert(1)</script>") == 8


@pytest.mark.slow
def test_a_fleets_page_lists_all_plants_and_details_the_failed_one_first():
    runs = {f"/robot{number}": vehicle_run() for number in range(100)}
    runs["/robot77"].add(PlantTrace(106.0, (0.0,) * 3, (0.0, 0.0), 6.0, Status.FAILED, "stuck"))
    html = html_report(runs, "Fleet")
    assert all(f"{name} " in Page(html).text for name in list(runs)[::33])
    assert "99 of 100" in html
    assert html.index("stuck") < html.index("<img")
    assert len(html) < 1_500_000


def test_the_page_has_a_row_for_each_goal():
    rows = cells(html_report({"/": three_goals().run}, "Robot"))
    assert rows[1] == ["1", "[1, 0, 0]", "0.00", "reached", "6.00", "1", "4.25", "0"]
    assert rows[2][-1] == "1 at 38.00 s for 10.00 s: an obstacle ahead; then scan has gone silent"
    assert rows[3][3] == "failed : the wheels do not turn"


@pytest.mark.slow
def test_a_fleets_page_has_natural_order_totals_and_one_map():
    runs = {f"/robot{number}": three_goals().run for number in (10, 1, 2)}
    html, one = html_report(runs, "Fleet"), summarize(three_goals().run)
    rows = cells(html)
    assert [row[0] for row in rows[1:8:2]] == ["/robot1", "/robot2", "/robot10", "Total"]
    assert rows[2] == ["", "the wheels do not turn"]
    total = dict(zip(rows[0], rows[7], strict=True))
    assert (total["Goals reached"], total["Stops"], total["Planned packets"]) == (
        "6 of 9",
        "6",
        "15",
    )
    assert total["Up (B)"] == f"{3 * one.bytes_up:,}"
    assert html.count("<img") == 1 + len(runs)
    assert "max-height" not in html
    (axes,) = draw_fleet(runs).axes
    assert [line.get_gid() for line in axes.lines if line.get_gid()] == list(runs)
    assert draw_fleet({"/a": Run(), "/b": replace(vehicle_run(), parameters={})}) is None


def test_a_figure_is_red_only_for_its_own_fault_and_every_sample_is_shown():
    run = vehicle_run()
    many = {"samples": tuple(1.25 + n for n in range(60)), "durations": (0.1,) * 30}
    run.packets[2] = replace(run.packets[2], certified=True, decrease=2, **many)
    html = html_report({"/": run}, "Run")
    assert re.findall(r'<dt>([^<]*)</dt><dd class="value bad">', html) == ["Cost decrease violated"]
    assert "3 of 3" in html
    assert "[59.2, 60.2]" in html


def test_json_is_the_summary_or_one_for_each_plant():
    runs = {"/a": vehicle_run(), "/b": malformed_run()}
    summaries = {name: summarize(run).as_dict() for name, run in runs.items()}
    assert json.loads(json_report({"/a": runs["/a"]})) == summaries["/a"]
    assert json.loads(json_report(runs), parse_constant=pytest.fail) == {"plants": summaries}


def test_csv_has_a_row_a_planned_packet_and_no_formula():
    runs = {"/": vehicle_run(), "=1+1;=2,\n@x": malformed_run()}
    rows = list(csv.DictReader(io.StringIO(csv_report(runs))))
    assert [row["plant"] for row in rows] == ["/"] * 3 + [r"/=1+1\x3b=2,\n@x"] * 7
    assert [row["accepted"] for row in rows[:3]] == ["true", "false", ""]
    assert (float(rows[1]["time"]), float(rows[1]["length"])) == (1, 2.5)
    assert json.loads(rows[1]["samples"]) == [[2, -2], [20, 0]]
