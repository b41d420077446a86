# The waypoints that a robot has yet to pass. It is sent just before each PlantState, until the
# reason of an answer ends with their checksum. All times are on the robot's clock.

uint32 report_id               # the PlantState that it goes with
uint32 beyond                  # how many more follow, which are told later
builtin_interfaces/Time stamp
float64[] waypoints            # x and y of each in the map's frame, the next one first
