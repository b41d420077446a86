# The paper's linearised pendulum on a cart (Section VI-A).
# State: cart position and speed, rod angle and rate. Input: the force on the cart.
/**:
  ros__parameters:
    plant:
      model: pendulum
    initial_state: [1.0, 0.0, 0.0, 0.0]  # the paper's 0.1 rad cannot be caught with 8.5 N
    goal: [0.0, 0.0, 0.0, 0.0]
    goal_tolerance: [0.02, 0.02, 0.005, 0.005]
    cost:
      state_weight: [3.0, 3.0, 3.0, 3.0]
      input_weight: [1.5]
    input:
      radius: 8.5
      rate_limit: 2.0
    ocp:
      horizon: 14.0
      intervals: 56
    terminal:
      level: 0.2
      handover_level: 0.43
    trigger:
      rule: adaptive  # sigma follows the rule: 0.99 here, 0.05 for predictive
      samples: 1
      lipschitz_cost: 30.0  # fitted for one sample a packet; with more, the pendulum falls
      lipschitz_dynamics: 1.05  # as printed; the norm of A is 1.147
      input_gain: 0.067
