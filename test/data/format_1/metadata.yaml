rosbag2_bagfile_information:
  version: 9
  storage_identifier: mcap
  duration:
    nanoseconds: 10416380538
  starting_time:
    nanoseconds_since_epoch: 0
  message_count: 286
  topics_with_message_count:
  - topic_metadata:
      name: /plant_trace
      type: stmpc_ros/msg/PlantTrace
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 100
        reliability: reliable
        durability: transient_local
        deadline:
          sec: 9223372036
          nsec: 854775807
        lifespan:
          sec: 9223372036
          nsec: 854775807
        liveliness: automatic
        liveliness_lease_duration:
          sec: 9223372036
          nsec: 854775807
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_658c4edd2417f2612f1669aff35839b1d2293d50fcfcb57ca9bd3bbd004a4eb1
    message_count: 242
  - topic_metadata:
      name: /plant_state
      type: stmpc_ros/msg/PlantState
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 100
        reliability: reliable
        durability: transient_local
        deadline:
          sec: 9223372036
          nsec: 854775807
        lifespan:
          sec: 9223372036
          nsec: 854775807
        liveliness: automatic
        liveliness_lease_duration:
          sec: 9223372036
          nsec: 854775807
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_da124eb59e18f8b76de68ec433bc23fdd382ba08e0e7df0487b50c4fd196100f
    message_count: 24
  - topic_metadata:
      name: /control_packet
      type: stmpc_ros/msg/ControlPacket
      serialization_format: cdr
      offered_qos_profiles:
      - history: keep_last
        depth: 100
        reliability: reliable
        durability: transient_local
        deadline:
          sec: 9223372036
          nsec: 854775807
        lifespan:
          sec: 9223372036
          nsec: 854775807
        liveliness: automatic
        liveliness_lease_duration:
          sec: 9223372036
          nsec: 854775807
        avoid_ros_namespace_conventions: false
      type_description_hash: RIHS01_1a7c4e06b0bdf239146d829f1580112ba3bc904b1bc06250ed6f7681c7d27bb2
    message_count: 20
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - format_1_0.mcap
  files:
  - path: format_1_0.mcap
    duration:
      nanoseconds: 10416380538
    starting_time:
      nanoseconds_since_epoch: 0
    message_count: 286
  custom_data:
    stmpc_ros.format_version: '1'
    stmpc_ros.parameters: '{"initial_state": [-5.0, 4.0, -1.5707963267948966], "goal":
      [0.0, 0.0, 0.0], "goal_tolerance": [0.02, 0.05], "seed": 1, "use_sim_time":
      false, "plant.model": "vehicle", "cost.state_weight": [0.1, 0.1, 0.1], "cost.input_weight":
      [0.05, 0.05], "cost.terminal_weight": [1.0, 1.0, 1.0], "input.upper": [1.5,
      0.5], "input.rate_limit": 1.5, "ocp.horizon": 7.0, "ocp.intervals": 35, "ocp.substeps":
      1, "ocp.compile": true, "terminal.level": 0.4, "terminal.handover_level": 0.8,
      "terminal.exit_factor": 4.0, "terminal.mode": "plant", "terminal.period": 0.1,
      "trigger.rule": "adaptive", "trigger.samples": 2, "trigger.lipschitz_cost":
      3.0, "trigger.lipschitz_dynamics": 2.121320343559643, "trigger.input_gain":
      1.0, "trigger.period": 0.2, "trigger.compute_budget": 0.5, "link.delay": 0.05,
      "link.jitter": 0.0, "link.loss": 0.25, "link.repeat": 0.1, "link.margin": 0.05,
      "link.compensate": true, "disturbance.bound": 0.0, "disturbance.hold_time":
      0.25, "disturbance.push_time": 0.0, "robot.speed_gain": 1.0, "robot.turn_gain":
      1.0, "robot.lag": 0.0, "robot.reach": 3.5, "robot.command_rate": 20.0, "robot.cmd_vel_type":
      "auto", "robot.odom_frame": "odom", "robot.wait_for_goal": false, "robot.diagnostics":
      false, "robot.emulated": false, "safety.stop_distance": 0.2, "safety.require_scan":
      false, "safety.scan_yaw": 0.0, "safety.scan_timeout": 1.0, "safety.odom_timeout":
      0.5, "safety.max_jump": 0.5, "safety.watchdog_timeout": 0.3, "base.obstacles":
      [], "run.time_limit": 300.0, "run.stop_at_goal": true, "fleet.plants": [], "fleet.spread":
      0.0, "fleet.ramp": 0.0}'
  ros_distro: jazzy
