"""Linear plants, and the paper's pendulum among them."""

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.sets import InputSet
from stmpc_ros.models.plant import Plant


def linear_plant(a: Array, b: Array, input_set: InputSet) -> Plant:
    state_matrix, input_matrix = ca.sparsify(ca.DM(a)), ca.sparsify(ca.DM(b))
    return Plant(
        states=len(a),
        dynamics=lambda state, applied, gain: (
            state_matrix @ state + input_matrix @ (gain * applied)
        ),
        parameters=(1.0,) * input_set.size,
        input_set=input_set,
    )


def pendulum_matrices() -> tuple[Array, Array]:
    """A and B of the pendulum on a cart, Section VI-A."""
    point_mass, cart_mass, length, gravity = 0.55, 15.0, 9.0, 9.8
    a = [
        [0, 1, 0, 0],
        [0, 0, -point_mass * gravity / cart_mass, 0],
        [0, 0, 0, 1],
        [0, 0, gravity / length, 0],
    ]
    return np.array(a), np.array([[0], [1 / cart_mass], [0], [-1 / (cart_mass * length)]])
