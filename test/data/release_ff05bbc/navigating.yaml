/**:
  ros__parameters:
    initial_state: [0.8, 0.8, 0.0]
    waypoints: [1.3, 1.2, 0.0]
    goal: [1.6, 1.8, 1.57]
    plant:
      model: turtlebot3_waffle
    robot:
      hold_base: true
    safety:
      require_watchdog: false
    navigation:
      map: room/map.yaml
      avoid: true
      frame: world
      patience: 20.0
    base:
      world: room/map.yaml
      obstacles: [3.75, 2.05, 0.2]
      low_obstacles: [6.0, 3.0, 0.1]
      moving_obstacles: [6.0, 1.0, 0.2, 6.0, 2.0, 1.0, 5.0]
      speed_gain: 0.95
      turn_gain: 0.9
      dead_band: 0.01
      friction: 0.002
      acceleration: 0.8
      delay: 0.04
      drift: 0.002
      bump_reflex: true
      no_echo: zero
      dropout: 0.1
      speckle: 0.02
      body_echoes: false
      blind_zone: 0.12
      lidar_range: 6.0
      localiser: true
      localiser_error: 0.02
      localiser_jump: [0.02, 0.0, 0.0]
      localiser_jump_time: 3.0
