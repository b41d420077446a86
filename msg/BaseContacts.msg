# What an emulated base has touched since it started, sent at the start and at each change.
# It is no part of the control link.

builtin_interfaces/Time stamp  # on the plant's clock
uint32 collisions
float64 least_clearance        # from the robot's edge, in m; infinite in an empty world
