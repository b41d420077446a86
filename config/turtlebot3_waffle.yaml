# TurtleBot3 Waffle. State: x, y and heading in the odometry frame. Input: speed and turn rate.
/**:
  ros__parameters:
    plant:
      model: turtlebot3_waffle
    initial_state: [0.0, 0.0, 0.0]
    goal: [2.0, 1.0, 0.0]
    goal_tolerance: [0.03, 0.05]
    cost:
      state_weight: [1.0, 1.0, 0.01]
      input_weight: [0.5, 0.05]
      terminal_weight: [1.0, 1.0, 0.01]
    input:
      rate_limit: 2.0
    ocp:
      horizon: 22.0
      intervals: 35
      substeps: 2
    terminal:
      level: 0.04
      handover_level: 0.16  # within 0.4 m of the goal
    trigger:
      rule: predictive
      samples: 4
      min_interval: 0.5
      max_interval: 15.0
      max_stray: 0.3
    link:
      margin: 0.25
    disturbance:
      bound: 0.05
    robot:
      radius: 0.238  # to the rear corners of the URDF's body
      wheel_separation: 0.287
      max_speed: 0.26
      max_turn_rate: 1.82
      wheel_speed_margin: 0.005
      reach: 3.5
    safety:
      scan_offset: [-0.064, 0.0]
