"""A cart and pole in MuJoCo that stands in for a real rig. It knows nothing of stmpc_ros.

It publishes `joint_states`, and holds the last force from `input`. Unlike the model, its cart is
heavier, its rail slopes and has friction, and its pole is a rod. With an argument such as 0.5, it
runs at that share of real time, and publishes `/clock`.
"""

import sys
import time

import mujoco
import rclpy
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

PERIOD, STEPS = 0.01, 5  # s between measurements, and steps of the physics in each
RIG = f"""
<mujoco>
  <option timestep="{PERIOD / STEPS}"/>
  <worldbody>
    <body>
      <joint name="slider" type="slide" axis="1 0 0.03" damping="0.1"/>
      <geom type="box" size="0.1 0.05 0.05" mass="1.15" contype="0"/>
      <body>
        <joint name="hinge" axis="0 1 0"/>
        <geom type="capsule" fromto="0 0 0 0 0 1" size="0.01" mass="0.2" contype="0"/>
      </body>
    </body>
  </worldbody>
  <actuator><motor joint="slider"/></actuator>
</mujoco>"""


def main(speed: float | None) -> None:
    model = mujoco.MjModel.from_xml_string(RIG)
    data, node = mujoco.MjData(model), rclpy.create_node("mujoco_rig")
    forces: list[float] = []
    node.create_subscription(Float64MultiArray, "input", lambda m: forces.extend(m.data), 1)
    joints = node.create_publisher(JointState, "joint_states", 1)
    clock = node.create_publisher(Clock, "/clock", 1) if speed else None
    ticks, is_released, due = 0, False, time.monotonic()
    while rclpy.ok():
        ticks, due = ticks + 1, max(due, time.monotonic() - PERIOD) + PERIOD / (speed or 1.0)
        if clock:
            clock.publish(Clock(clock=Time(seconds=ticks * PERIOD).to_msg()))
        positions, velocities = data.qpos.tolist(), data.qvel.tolist()
        joints.publish(
            JointState(name=["slider", "hinge"], position=positions, velocity=velocities)
        )
        rclpy.spin_once(node, timeout_sec=0.0)
        while (wait := due - time.monotonic()) > 0:
            rclpy.spin_once(node, timeout_sec=wait)
        # A hand holds the pole until the driver has answered a few measurements.
        is_released |= len(forces) > 50
        if is_released:
            data.ctrl[0], forces[:] = forces[-1], forces[-1:]
            mujoco.mj_step(model, data, STEPS)


if __name__ == "__main__":
    # rclpy's own handler would end its context in the middle of a publish.
    rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
    try:
        main(float(sys.argv[1]) if sys.argv[1:] else None)
    except KeyboardInterrupt:
        print("The rig has stopped")
