# What a controller must know to plan for this robot. A driver sends it once, when it starts.
# It is read as reliable and transient local, so DDS also brings it to a controller that comes later.

uint8 MAP_NONE=0
uint8 MAP_READ=1        # the checksums are those of the robot's map
uint8 MAP_UNREADABLE=2  # it was given a map, but cannot read the file

float32 radius            # m, around the middle of the axle
float32 wheel_separation  # m
float32 max_speed         # m/s
float32 max_turn_rate     # rad/s
float32 max_wheel_speed   # m/s
float32 deceleration      # m/s^2 that the base surely reaches
float32 speed_gain        # of its model: the real speed per commanded speed
float32 turn_gain
uint32 occupied_checksum  # CRC-32 of the map's size, place and occupied cells
uint32 free_checksum      # likewise of its free cells
uint8 map
bool reverses
bool avoids               # it sends sketches, and expects routes round obstacles
bool shares_floor         # false for a simulated robot that has a world of its own
