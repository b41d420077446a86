# The paper's nonholonomic vehicle (Section VI-B). State: x, y, heading. Input: speed, turn rate.
/**:
  ros__parameters:
    plant:
      model: vehicle
    initial_state: [-5.0, 4.0, -1.5707963267948966]
    goal: [0.0, 0.0, 0.0]
    goal_tolerance: [0.02, 0.05]
    cost:
      state_weight: [0.1, 0.1, 0.1]
      input_weight: [0.05, 0.05]
      terminal_weight: [1.0, 1.0, 1.0]
    input:
      upper: [1.5, 0.5]
      rate_limit: 1.5
    ocp:
      horizon: 7.0
      intervals: 35
    terminal:
      level: 0.4
      handover_level: 0.8
    trigger:
      rule: adaptive  # sigma follows the rule: 0.99 here, 0.05 for predictive
      samples: 2
      lipschitz_cost: 3.0  # fitted to the paper's intervals, so it proves nothing
      lipschitz_dynamics: 2.121320343559643
      input_gain: 1.0
