# What a navigating robot sees, and how fast it can go. It is sent just before each PlantState.
# All times are on the robot's clock.

uint16 RANGE_UNKNOWN=0    # the sector says nothing
uint16 RANGE_OPEN=65535   # no echo within 3.5 m

uint32 report_id               # the PlantState that it goes with
builtin_interfaces/Time stamp
float64[] pose                 # x, y and yaw in the map's frame, from which the ranges were seen
float64 speed_share            # of the model's top speed that the base delivers
float64 turn_share             # likewise of its turn rate
bool sees_behind
uint16[] ranges                # mm to the nearest echo in equal sectors, anticlockwise; the first is centred straight ahead. Empty without a lidar
