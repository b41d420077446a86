# What the nodes are told of robot.sdf.
/**:
  ros__parameters:
    plant.model: differential_drive
    robot.radius: 0.173
    robot.wheel_separation: 0.23
    robot.max_speed: 0.3
    safety.scan_offset: [0.04, 0.0]
