"""The real nodes against Gazebo Harmonic, scored by Gazebo's true poses."""
