# The controller asks for a PlantState now: it has a new reference, or a robot that waits for another
# can go on. It repeats this until one comes.

uint32 id  # counts from 1
