"""Models, and how a model and its settings become a control problem."""
