"""A model of a pole that stands on a cart, for the rig in mujoco_rig.py."""

import casadi as ca

from stmpc_ros import Box, Plant


def dynamics(x: ca.SX, u: ca.SX, p: ca.SX) -> list[ca.SX]:
    """The state is position, angle and their rates, in the order of `joint_states`."""
    cart, pole, length = p[0], 0.2, 0.67  # kg, kg, and m to where the pole's mass is taken to be
    sin, cos = ca.sin(x[1]), ca.cos(x[1])
    push = (u[0] + pole * sin * (length * x[3] ** 2 - 9.81 * cos)) / (cart + pole * sin**2)
    return [x[2], x[3], push, (9.81 * sin - push * cos) / length]


def cart_pole() -> Plant:
    return Plant(states=4, dynamics=dynamics, input_set=Box([-10], [10]), parameters=[1.0])
