from stmpc_ros import Box, Plant


def make():
    return Plant(states=2, dynamics=lambda x, u: [x[1], 0.9 * u[0]], input_set=Box([-2], [2]))
