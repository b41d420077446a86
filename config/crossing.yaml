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
      starts: [0.8, 0.8, 0.0,  5.7, 2.9, -1.57,  3.9, 3.4, -1.57,  0.7, 2.3, 0.0]
      goals:  [5.7, 2.9, 1.57,  0.8, 0.8, 3.14,  0.7, 2.3, 3.14,  3.9, 3.4, 1.57]
