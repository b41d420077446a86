# A Burger drives from the bedroom of a small flat to its kitchen, through two doors.
# turtlebot3_burger.yaml supplies the other keys.
/**:
  ros__parameters:
    plant:
      model: turtlebot3_burger
    initial_state: [0.8, 0.8, 0.0]
    goal: [6.2, 3.0, 1.57]
    navigation:
      map: room/map.yaml
    base:
      obstacles: [3.75, 2.05, 0.2]  # a disc between the doors, which is not on the map
