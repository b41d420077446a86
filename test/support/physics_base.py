"""A differential-drive base in MuJoCo, of a Burger's size. It shares nothing with the emulator.

Its wheels grip and slip by contact, and friction in their joints eats part of every command.
"""

import math

import mujoco
import numpy as np

from stmpc_ros.robot.lidar.scan import Scan

WHEEL_RADIUS, HALF_TRACK = 0.033, 0.08
SERVO_GAIN = 0.2  # N m for each rad/s that a wheel is behind
RAYS, LEAST_RANGE, MOST_RANGE = 240, 0.12, 3.5

WHEEL = """
<body name="{side}" pos="0 {y} 0">
  <joint name="{side}" axis="0 1 0" armature="0.015" frictionloss="{friction}"/>
  <geom type="ellipsoid" size="{radius} 0.008 {radius}" mass="0.04"/>
</body>"""

WORLD = """
<mujoco>
  <option timestep="0.0025" integrator="implicitfast" cone="elliptic"/>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 1"/>
    <body name="obstacles">
      <geom type="plane" size="0 0 1" pos="3 0 0" zaxis="-1 0 0"/>
      <geom type="plane" size="0 0 1" pos="-3 0 0" zaxis="1 0 0"/>
      <geom type="plane" size="0 0 1" pos="0 3 0" zaxis="0 -1 0"/>
      <geom type="plane" size="0 0 1" pos="0 -3 0" zaxis="0 1 0"/>
      {boxes}
    </body>
    <body name="chassis" pos="0 0 {radius}">
      <freejoint/>
      <geom type="cylinder" size="0.075 0.05" pos="-0.015 0 0.03" mass="1"/>
      <geom name="caster" size="0.008" pos="-0.075 0 -0.025" mass="0.01" condim="1" priority="1"/>
      <site name="lidar" pos="-0.02 0 0.13"/>
      {wheels}
    </body>
  </worldbody>
  <actuator>
    <velocity joint="left" kv="{gain}" forcerange="-{torque} {torque}"/>
    <velocity joint="right" kv="{gain}" forcerange="-{torque} {torque}"/>
  </actuator>
</mujoco>"""


def box(x, y, height, width=0.3):
    size = f"{width / 2} {width / 2} {height / 2}"
    return f'<geom type="box" pos="{x} {y} {height / 2}" size="{size}"/>'


class PhysicsBase:
    """Stands in for a rig's base, in a room 6 m wide."""

    def __init__(self, dead_bands=(0.03, 0.03), boxes=(), torque=1.0):
        """Each wheel loses its dead band, in m/s, and pushes with up to `torque`, in N m."""
        left, right = (SERVO_GAIN * speed / WHEEL_RADIUS for speed in dead_bands)
        wheels = WHEEL.format(side="left", y=HALF_TRACK, friction=left, radius=WHEEL_RADIUS)
        wheels += WHEEL.format(side="right", y=-HALF_TRACK, friction=right, radius=WHEEL_RADIUS)
        world = WORLD.format(
            boxes="".join(boxes), wheels=wheels, radius=WHEEL_RADIUS, gain=SERVO_GAIN, torque=torque
        )
        self._model = mujoco.MjModel.from_xml_string(world)
        self._data = mujoco.MjData(self._model)
        mujoco.mj_forward(self._model, self._data)
        self._is_obstacle = self._model.geom_bodyid == self._model.body("obstacles").id
        self._rolled = np.zeros(2)
        self.odometry_pose = np.zeros(3)
        self.has_touched = False

    @property
    def pose(self):
        """Where it really is."""
        chassis = self._data.body("chassis")
        return np.array([*chassis.xpos[:2], math.atan2(chassis.xmat[3], chassis.xmat[0])])

    def command(self, now, speed, turn_rate):
        self._run_until(now)
        turn = turn_rate * HALF_TRACK
        self._data.ctrl = np.array([speed - turn, speed + turn]) / WHEEL_RADIUS

    def odometry(self, now):
        """The pose that the wheels have counted, and no twist."""
        self._run_until(now)
        return self.odometry_pose, None

    def scan(self):
        """As a TurtleBot3 writes it: 0 where there is no echo."""
        lidar, step = self._data.site("lidar"), math.tau / RAYS
        angles = step * np.arange(RAYS)
        rays = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(RAYS)])
        rays = (rays @ lidar.xmat.reshape(3, 3).T).ravel()
        hit, ranges = np.zeros(RAYS, np.int32), np.zeros(RAYS)
        mujoco.mj_multiRay(
            self._model, self._data, lidar.xpos, rays, None, True, -1, hit, ranges, None, RAYS, 10.0
        )
        is_seen = (ranges >= LEAST_RANGE) & (ranges <= MOST_RANGE)
        return Scan(0.0, step, np.where(is_seen, ranges, 0.0), LEAST_RANGE, MOST_RANGE)

    def _run_until(self, now):
        while self._data.time < now - self._model.opt.timestep / 2:
            mujoco.mj_step(self._model, self._data)
            self.has_touched |= bool(self._is_obstacle[self._data.contact.geom].any())
            self._count_wheels()

    def _count_wheels(self):
        before, self._rolled = self._rolled, WHEEL_RADIUS * self._data.qpos[-2:]
        left, right = (self._rolled - before).tolist()
        way, turn = (left + right) / 2, (right - left) / (2 * HALF_TRACK)
        x, y, yaw = self.odometry_pose.tolist()
        x, y = x + way * math.cos(yaw + turn / 2), y + way * math.sin(yaw + turn / 2)
        self.odometry_pose = np.array([x, y, math.remainder(yaw + turn, math.tau)])
