"""How a controller for a 1 kg cart fares on 30 carts of other masses, seen through noise."""

import matplotlib.pyplot as plt
import numpy as np

from stmpc_ros import Box, Plant, Simulator


def cart(mass: float) -> Plant:
    return Plant(states=2, dynamics=lambda x, u: [x[1], u[0] / mass], input_set=Box([-1], [1]))


task = {"initial_state": [0, 0], "goal": [4, 0], "state.upper": [5, 1], "simulator.noise": 1e-3}
simulator = Simulator(cart(1.0), task | {"ocp.compile": False})
masses = np.random.default_rng(0).uniform(0.8, 1.2, 30)
runs = [simulator.run({"seed": seed}, true_plant=cart(mass)) for seed, mass in enumerate(masses)]
print(f"Goal reached in {sum(bool(run.reached) for run in runs)} of {len(runs)} runs")

figure, (speeds, packets, excess) = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
for run, mass in zip(runs, masses, strict=True):
    speeds.plot(run.times, run.states[:, 1], color=plt.get_cmap()((mass - 0.8) / 0.4), lw=0.8)
speeds.axhline(1, color="black", linestyle="--")
speeds.set(xlabel="time (s)", ylabel="speed (m/s), and its bound")
packets.scatter(masses, [run.packets for run in runs], c=masses, vmin=0.8, vmax=1.2)
packets.set(xlabel="true mass (kg)", ylabel="packets", yticks=range(4))
excess.scatter(masses, [run.bound_excess or 0 for run in runs], c=masses, vmin=0.8, vmax=1.2)
excess.set(xlabel="true mass (kg)", ylabel="speed above its bound (m/s)")
figure.savefig("monte_carlo.png")
