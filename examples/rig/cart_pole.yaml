# The model for the rig in mujoco_rig.py. Its cart must meet the goal, whatever load it carries.
/**:
  ros__parameters:
    plant.model: cart_pole.py:cart_pole
    controlled_states: [0]
    goal_tolerance: [0.02]
    estimator.noise: [0.002]
    rig.joints: [slider, hinge]
    ocp.horizon: 5.0
    terminal.handover_level: 0.5
