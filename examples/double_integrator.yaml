# A mass that moves 3 m under a speed limit. State: position and speed. Input: acceleration.
/**:
  ros__parameters:
    plant:
      A: [0.0, 1.0,
          0.0, 0.0]
      B: [0.0,
          1.0]
      safe_input: zero  # the local law would ignore the speed limit
    initial_state: [0.0, 0.0]
    goal: [3.0, 0.0]
    input:
      upper: [1.0]
    state:
      upper: [.inf, 0.7]
