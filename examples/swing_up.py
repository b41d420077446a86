"""A pendulum whose motor is too weak to lift it, so it has to swing up."""

import math

import casadi as ca

import stmpc_ros


def dynamics(state: ca.SX, torque: ca.SX) -> ca.SX:
    angle, rate = state[0], state[1]
    return ca.vertcat(rate, -9.81 * ca.sin(angle) - 0.1 * rate + torque[0])


def make_plant() -> stmpc_ros.Plant:
    return stmpc_ros.Plant(states=2, dynamics=dynamics, input_set=stmpc_ros.Box([-5.0], [5.0]))


if __name__ == "__main__":
    task = {"initial_state": [0.0, 0.0], "goal": [math.pi, 0.0], "trigger.samples": 3}
    print(stmpc_ros.check(make_plant(), task).text())
    summary = stmpc_ros.simulate(make_plant(), task)
    print(summary.text())
    raise SystemExit(0 if summary.reached else 1)
