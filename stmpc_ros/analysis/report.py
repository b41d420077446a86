"""The runs of a bag as an HTML page, as JSON and as CSV."""

import base64
import csv
import io
import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from stmpc_ros.analysis.summary import Summary, summarize
from stmpc_ros.analysis.waits import shares_floor, waits_of
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.timeline import Timeline
from stmpc_ros.bags.values import natural_order, printable
from stmpc_ros.protocol.messages import Kind
from stmpc_ros.protocol.reasons import read_reason

_MOST_PLANTS = 6  # with plots and packets; the overview has them all
_MOST_ROWS = 600  # of packets, on the whole page
_MOST_REFUSALS = 10  # different reasons for each plant
_MOST_GOALS = 1000  # on the whole page
_TOTALS = (
    "packets",
    "bytes_down",
    "bytes_up",
    "lost_packets",
    "lost_reports",
    "uncertified",
    "decrease_violations",
)
_CSV_COLUMNS = (
    "time",
    "cause",
    "accepted",
    "certified",
    "decrease",
    "optimal_cost",
    "compute_time",
    "state",
    "intervals",
    "samples",
    "way_left",
)


def json_report(runs: Mapping[str, Run]) -> str:
    plants = {namespace: summarize(run).as_dict() for namespace, run in runs.items()}
    content = next(iter(plants.values())) if len(plants) == 1 else {"plants": plants}
    return json.dumps(content, allow_nan=False)


def csv_report(runs: Mapping[str, Run]) -> str:
    """A row for each planned packet. Lists are JSON, and what is unknown is empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["plant", "length", *_CSV_COLUMNS])
    for namespace, run in runs.items():
        # Spreadsheets run a cell that starts with = + - or @, and some split cells at semicolons.
        plant = "/" + printable(namespace).removeprefix("/").replace(";", r"\x3b")
        for step in summarize(run).steps:
            length = sum(step.intervals) if step.intervals else None
            cells = [getattr(step, column) for column in _CSV_COLUMNS]
            writer.writerow([plant, length, *map(_cell, cells)])
    return text.getvalue()


def html_report(runs: Mapping[str, Run], title: str) -> str:
    """One page that loads nothing else. Of a fleet it details the plants that fared worst."""
    import jinja2  # here, so that JSON and CSV need not wait for it

    runs = {name: runs[name] for name in sorted(runs, key=natural_order)}
    summaries = {namespace: summarize(run) for namespace, run in runs.items()}
    worst = sorted(summaries, key=lambda name: _trouble(summaries[name]), reverse=True)
    detailed = sorted(worst[:_MOST_PLANTS], key=natural_order)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(printable=printable, number=_number)
    template = files("stmpc_ros.analysis").joinpath("report.html").read_text(encoding="utf-8")
    parameters = next((run.parameters for run in runs.values()), {})
    return environment.from_string(template).render(
        title=title,
        summaries=summaries,
        details={name: _details(runs[name]) for name in detailed},
        totals={key: sum(getattr(s, key) for s in summaries.values()) for key in _TOTALS},
        fleet_map=_fleet_map(runs) if len(runs) > 1 else None,
        waits=waits_of({name: Timeline(run) for name, run in runs.items()})[:_MOST_ROWS]
        if shares_floor(runs)
        else [],
        most_goals=max(_MOST_GOALS // max(len(runs), 1), 1),
        most_rows=_MOST_ROWS // max(len(detailed), 1),
        parameters={key: str(value) for key, value in parameters.items()},
    )


def _cell(value: object) -> object:
    return json.dumps(value) if isinstance(value, list | bool) else value


def _trouble(summary: Summary) -> tuple[bool, int, int, int, int, int]:
    lost = summary.lost_packets + summary.lost_reports
    missed = sum(goal.outcome != "reached" for goal in summary.goals)
    stops = sum(len(goal.stops or []) for goal in summary.goals)
    return (
        bool(summary.message),
        missed,
        stops,
        summary.decrease_violations,
        summary.uncertified * summary.certifies,
        lost,
    )


def _fleet_map(runs: Mapping[str, Run]) -> str | None:
    from stmpc_ros.analysis.plots.run_plot import as_png, draw_all  # slow to import

    figure = draw_all(runs)
    return base64.b64encode(as_png(figure)).decode() if figure else None


def _details(run: Run) -> dict[str, Any]:
    from stmpc_ros.analysis.plots.run_plot import as_png, draw_run

    timeline = Timeline(run)
    refusals: dict[str, list[float]] = {}
    for exchange in timeline.of_kind(Kind.REFUSED):
        packet = exchange.packet
        if not read_reason(packet.reason).waits_for:  # those have a table of their own
            refusals.setdefault(packet.reason, []).append(packet.start_time - timeline.origin)
    return {
        "plot": base64.b64encode(as_png(draw_run(run))).decode(),
        "refusals": list(refusals.items())[:_MOST_REFUSALS],
    }


def _number(value: Any, spec: str = ".4g", scale: float = 1.0) -> str:
    """A number or nested lists of them; a dash for what is unknown."""
    if value is None or value == []:
        return "\N{EN DASH}"
    if isinstance(value, list):
        return f"[{', '.join(_number(entry, spec) for entry in value)}]"
    return format(value * scale, spec)
