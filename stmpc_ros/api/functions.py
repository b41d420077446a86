"""The one-call functions of the Python API."""

import os
from collections.abc import Mapping

from stmpc_ros.analysis.outputs import Outputs
from stmpc_ros.analysis.summary import Summary
from stmpc_ros.api.scenario import Scenario, for_reference, load_scenario
from stmpc_ros.api.simulator import Goals, Simulator
from stmpc_ros.design.assessment import Assessment, assess
from stmpc_ros.simulation.true_plant import TruePlant
from stmpc_ros.synthesis.resolve import build_problem
from stmpc_ros.tracking.reference import ReferenceFunction


def simulate(
    scenario: Scenario,
    parameters: Mapping[str, object] | None = None,
    *,
    true_plant: TruePlant | None = None,
    goals: Goals | None = None,
    bag: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    reference: ReferenceFunction | None = None,
) -> Summary:
    """Runs the closed loop in virtual time, as `stmpc simulate` does.

    `scenario` is a shipped name, a parameter file or a `Plant`; `parameters` override its keys.
    `true_plant` is simulated in place of the model, and `goals` maps times to new set-points.
    `reference` maps a time to the controlled states, which the plant follows for the whole run.
    Bad input raises `InputError`. A run that fails returns a summary with the reason.
    """
    Outputs(bag, plot)  # refuses a bad path before the controller is built
    simulator = Simulator(scenario, for_reference(scenario, parameters, reference))
    return simulator.run(
        true_plant=true_plant, goals=goals, bag=bag, plot=plot, reference=reference
    )


def check(scenario: Scenario, parameters: Mapping[str, object] | None = None) -> Assessment:
    """The offline design and the paper's assumptions, as `stmpc check` shows them."""
    settings, plant = load_scenario(scenario, parameters)
    return assess(settings, build_problem(settings, plant))
