"""From a model and its settings to a control problem: equilibrium, costs, horizon and grid."""
