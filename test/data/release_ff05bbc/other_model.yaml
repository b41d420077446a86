/**:
  ros__parameters:
    initial_state: [1.0, 0.0]
    plant:
      model: linear
      A: [0.0, 1.0, 0.0, 0.0]
      B: [0.0, 1.0]
    input:
      radius: 2.0
    ocp:
      horizon: 5.0
    simulator:
      model: slow_cart.py:make
