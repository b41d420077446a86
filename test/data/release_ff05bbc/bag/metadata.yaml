rosbag2_bagfile_information:
  version: 8
  storage_identifier: mcap
  duration:
    nanoseconds: 13850000000
  starting_time:
    nanoseconds_since_epoch: 0
  message_count: 313
  topics_with_message_count:
  - topic_metadata:
      name: /planning_map
      type: nav_msgs/msg/OccupancyGrid
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false\n"
      type_description_hash: RIHS01_8d348150c12913a31ee0ec170fbf25089e4745d17035792a1ba94d6f0bc0cfc7
    message_count: 1
  - topic_metadata:
      name: /sketch
      type: stmpc_ros/msg/Sketch
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false\n"
      type_description_hash: RIHS01_c17de00932812ec228195d2ed827ef4958b894ddc9e1b06e2d7c073bd936d432
    message_count: 3
  - topic_metadata:
      name: /plant_state
      type: stmpc_ros/msg/PlantState
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false\n"
      type_description_hash: RIHS01_da124eb59e18f8b76de68ec433bc23fdd382ba08e0e7df0487b50c4fd196100f
    message_count: 3
  - topic_metadata:
      name: /control_packet
      type: stmpc_ros/msg/ControlPacket
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false\n"
      type_description_hash: RIHS01_1a7c4e06b0bdf239146d829f1580112ba3bc904b1bc06250ed6f7681c7d27bb2
    message_count: 3
  - topic_metadata:
      name: /plant_trace
      type: stmpc_ros/msg/PlantTrace
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false\n"
      type_description_hash: RIHS01_658c4edd2417f2612f1669aff35839b1d2293d50fcfcb57ca9bd3bbd004a4eb1
    message_count: 298
  - topic_metadata:
      name: /bound_excess
      type: stmpc_ros/msg/BoundExcess
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false\n"
      type_description_hash: RIHS01_795458d48f322f686f0c62a06e11df8f8e736c74a9e9e7642b706de7691f9b14
    message_count: 2
  - topic_metadata:
      name: /robot_status
      type: stmpc_ros/msg/RobotStatus
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false\n"
      type_description_hash: RIHS01_54146ce296c0793f9b120b28b74d2e69bd8661164c1d1c89902f3ac984024287
    message_count: 2
  - topic_metadata:
      name: /base_contacts
      type: stmpc_ros/msg/BaseContacts
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false\n"
      type_description_hash: RIHS01_818ec35ea1ee0adb96f0b514c83db152a44fb06b9af379f5743216c8bc520a4d
    message_count: 1
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - bag_0.mcap
  files:
  - path: bag_0.mcap
    duration:
      nanoseconds: 13850000000
    starting_time:
      nanoseconds_since_epoch: 0
    message_count: 313
  custom_data:
    stmpc_ros.format_version: '1'
    stmpc_ros.parameters: '{"initial_state": [2.6, 1.6, 0.0], "goal": [4.8, 1.6, 0.0],
      "waypoints": [], "goal_tolerance": [0.03, 0.05], "seed": 0, "use_sim_time":
      false, "plant.model": "turtlebot3_burger", "cost.state_weight": [1.0, 1.0, 0.01],
      "cost.input_weight": [0.5, 0.05], "cost.terminal_weight": [1.0, 1.0, 0.01],
      "input.rate_limit": 2.0, "ocp.horizon": 24.0, "ocp.intervals": 35, "ocp.substeps":
      2, "ocp.compile": true, "terminal.level": 0.04, "terminal.handover_level": 0.16,
      "terminal.exit_factor": 4.0, "terminal.mode": "plant", "terminal.period": 0.1,
      "trigger.rule": "predictive", "trigger.samples": 4, "trigger.lipschitz_cost":
      "lemma1", "trigger.period": 0.2, "trigger.min_interval": 0.5, "trigger.max_interval":
      15.0, "trigger.compute_budget": 0.5, "trigger.max_stray": 0.3, "link.delay":
      0.0, "link.jitter": 0.0, "link.loss": 0.0, "link.repeat": 0.0, "link.margin":
      0.25, "link.compensate": true, "disturbance.bound": 0.05, "disturbance.kind":
      "random", "disturbance.factor": 1.0, "disturbance.hold_time": 0.25, "disturbance.push_time":
      0.0, "simulator.input_gain": [1.0], "simulator.noise": [0.0], "robot.speed_gain":
      1.0, "robot.turn_gain": 1.0, "robot.lag": 0.0, "robot.reach": 3.5, "robot.command_rate":
      20.0, "robot.cmd_vel_type": "auto", "robot.hold_base": false, "robot.odom_frame":
      "odom", "robot.wait_for_goal": false, "robot.diagnostics": false, "robot.emulated":
      false, "safety.stop_distance": 0.2, "safety.require_scan": false, "safety.scan_yaw":
      0.0, "safety.scan_timeout": 1.0, "safety.odom_timeout": 0.5, "safety.max_jump":
      0.5, "safety.watchdog_timeout": 0.3, "safety.require_watchdog": false, "navigation.map":
      "/opt/stmpc_ros/config/room/map.yaml", "navigation.frame": "map", "navigation.patience":
      30.0, "base.obstacles": [3.75, 2.05, 0.2], "base.low_obstacles": [], "base.moving_obstacles":
      [], "base.speed_gain": 0.92, "base.turn_gain": 0.89, "base.dead_band": 0.015,
      "base.friction": 0.0, "base.acceleration": 1.0, "base.delay": 0.03, "base.drift":
      0.001, "base.no_echo": "inf", "base.dropout": 0.2, "base.speckle": 0.05, "base.lidar_range":
      3.5, "base.localiser": true, "base.localiser_error": 0.05, "base.localiser_jump_time":
      0.0, "run.time_limit": 300.0, "run.stop_at_goal": true, "fleet.plants": [],
      "fleet.spread": 0.0}'
  ros_distro: jazzy
