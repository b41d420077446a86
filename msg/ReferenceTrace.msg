# The part of a reference that one packet follows. It is for recorders, and no plant subscribes to it.

builtin_interfaces/Time stamp  # on the plant's clock
float64[] times                # s after stamp
float64[] values               # the controlled states at each of those times, one time after another
uint8[] states                 # the indices of the controlled states
float64[] tolerance            # for each of them
