/**:
  ros__parameters:
    initial_state: [1.0, 0.0]
    goal_tolerance: [0.01]
    seed: 0
    use_sim_time: false
    plant:
      model: "linear"
      A: [0.0, 1.0, 0.0, 0.0]
      B: [0.0, 1.0]
    input:
      radius: 2.0
    ocp:
      horizon: 5.0
      intervals: 35
      substeps: 1
      compile: true
    terminal:
      exit_factor: 4.0
      mode: "plant"
      period: 0.1
    trigger:
      rule: "predictive"
      samples: 2
      lipschitz_cost: "lemma1"
      period: 0.2
      compute_budget: 0.5
    link:
      delay: 0.0
      jitter: 0.0
      loss: 0.0
      repeat: 0.0
      margin: 0.05
      compensate: true
    disturbance:
      bound: 0.0
      hold_time: 0.25
      push: [0.1, 0.0]
      push_time: 1.0
    robot:
      speed_gain: 1.0
      turn_gain: 1.0
      lag: 0.0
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
      obstacles: "[]"
    run:
      time_limit: 300.0
      stop_at_goal: true
    record:
      bag: "my_bag"
    fleet:
      plants: ["a", "/hall/b"]
      spread: 0.0
