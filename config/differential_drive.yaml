# Any differential-drive robot. State: x, y and heading in the odometry frame. Input: speed and
# turn rate. Your own file must add robot.radius, robot.wheel_separation and robot.max_speed.
/**:
  ros__parameters:
    plant:
      model: differential_drive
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
