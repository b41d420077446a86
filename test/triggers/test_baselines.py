import pytest

from stmpc_ros import simulate

START = {"initial_state": [-5, 4, -1.57], "trigger.samples": 1}


def vehicle(rule, **more):
    keys = {key.replace("__", "."): value for key, value in more.items()}
    return simulate("vehicle", START | {"trigger.rule": rule} | keys)


@pytest.mark.slow
def test_optimised_samples_cost_less_than_samples_of_the_plan_at_the_same_period():
    sampled, optimised = (
        vehicle(rule, trigger__period=1.2) for rule in ("periodic", "periodic_optimal")
    )
    assert [sum(step.intervals) for step in optimised.steps] == pytest.approx(
        [1.2] * optimised.packets
    )
    assert optimised.reached and optimised.cost_ratio < sampled.cost_ratio - 0.003


@pytest.mark.slow
def test_event_sends_the_longest_packet_and_reports_when_the_state_strays():
    keys = {"trigger__samples": 5, "disturbance__push": [0, 1, 0], "disturbance__push_time": 1.0}
    event, periodic = (
        vehicle("event", **keys),
        vehicle("periodic_optimal", trigger__period=7, **keys),
    )
    assert sum(event.steps[0].intervals) == pytest.approx(7.0)
    assert (event.steps[1].cause, event.steps[1].time) == ("strayed", 1.0)
    assert event.reached and periodic.early_reports == 0


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["periodic", "periodic_optimal", "event"])
def test_a_baselines_packets_are_not_presented_as_failures(rule):
    summary = vehicle(rule, trigger__period=0.8, trigger__samples=3, disturbance__bound=0.05)
    assert summary.reached and not summary.certifies and summary.decrease_violations == 0
    assert "uncertified" not in summary.text() and "baseline" in summary.text()
