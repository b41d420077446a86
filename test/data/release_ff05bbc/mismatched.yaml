/**:
  ros__parameters:
    initial_state: [1.0, 0.0]
    goal_tolerance: [0.02]
    plant:
      model: linear
      A: [0.0, 1.0, 0.0, 0.0]
      B: [0.0, 1.0]
    input:
      radius: 2.0
    ocp:
      horizon: 5.0
    disturbance:
      bound: 0.002
      kind: surface
      factor: 0.5
    simulator:
      A: [0.0, 1.0, 0.0, -0.1]
      B: [0.0, 1.1]
      input_gain: [0.95]
      noise: [0.0001]
      tick: 0.02
