# The plant of swing_up.py, from hanging to upright. State: angle and rate. Input: torque.
/**:
  ros__parameters:
    plant:
      model: swing_up.py:make_plant  # found beside this file
    initial_state: [0.0, 0.0]
    goal: [3.141592653589793, 0.0]
    trigger:
      samples: 3
