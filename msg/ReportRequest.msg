# The controller has a new reference, and asks for a PlantState now. It repeats this until one comes.

uint32 id  # counts from 1
