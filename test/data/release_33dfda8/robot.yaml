/**:
  ros__parameters:
    initial_state: [0.0, 0.0, 0.0]
    goal: [1.0, 0.5, 0.25]
    goal_tolerance: [0.03, 0.05]
    seed: 7
    use_sim_time: false
    plant:
      model: "turtlebot3_burger"
      safe_input: "zero"
    cost:
      state_weight: [1.0, 1.0, 0.01]
      input_weight: [0.5, 0.05]
      terminal_weight: [1.0, 1.0, 0.01]
    input:
      lower: [-0.15, -1.5]
      upper: [0.2, 1.5]
      rate_limit: 2.0
    state:
      lower: [-5.0, -5.0, -.inf]
      upper: [5.0, 5.0, .inf]
    ocp:
      horizon: 24.0
      intervals: 35
      substeps: 2
      compile: true
    terminal:
      level: 0.04
      handover_level: 0.16
      exit_factor: 4.0
      mode: "plant"
      period: 0.1
    trigger:
      rule: "predictive"
      samples: 4
      sigma: 0.1
      lipschitz_cost: 4.0
      lipschitz_dynamics: 0.3
      input_gain: 1.0
      period: 0.2
      min_interval: 0.5
      max_interval: 15.0
      compute_budget: 0.5
      max_stray: 0.3
    link:
      delay: 0.05
      jitter: 0.01
      loss: 0.1
      repeat: 0.1
      margin: 0.25
      compensate: true
    disturbance:
      bound: 0.05
      hold_time: 0.25
      push_time: 0.0
    robot:
      speed_gain: 0.92
      turn_gain: 0.89
      lag: 0.14
      reach: 3.5
      command_rate: 20.0
      cmd_vel_type: "auto"
      odom_frame: "odom"
      wait_for_goal: false
      diagnostics: false
      emulated: false
    safety:
      stop_distance: 0.2
      require_scan: false
      scan_yaw: 0.0
      scan_timeout: 1.0
      odom_timeout: 0.5
      max_jump: 0.5
      watchdog_timeout: 0.3
    base:
      obstacles: [3.0, 3.0, 0.2]
    run:
      time_limit: 300.0
      stop_at_goal: true
    fleet:
      plants: "[]"
      spread: 0.0
      ramp: 1.0
