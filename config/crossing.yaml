# Four Burgers change rooms in the flat of `room`, through doors that take one robot at a time.
# turtlebot3_burger.yaml supplies the other keys.
/**:
  ros__parameters:
    plant:
      model: turtlebot3_burger
    navigation:
      map: room/map.yaml
    fleet:
      plants: [robot0, robot1, robot2, robot3]
      starts: [1.0, 1.6, 0.0,  3.2, 1.2, 1.57,  4.3, 2.7, -1.57,  5.8, 0.6, 1.57]
      goals:  [3.2, 1.2, 0.0,  0.8, 2.4, 3.14,  5.8, 2.9, 1.57,  4.3, 2.7, 1.57]
