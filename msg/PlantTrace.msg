# What the plant is doing, for plots and bags. It is no part of the control link.

uint8 STATUS_WAITING=0  # no valid sample: the safe input
uint8 STATUS_HOLDING=1  # a sample of a packet
uint8 STATUS_LOCAL=2    # the local law
uint8 STATUS_ARRIVED=3  # within the goal tolerance
uint8 STATUS_HALTED=4   # stopped on purpose; see note
uint8 STATUS_FAILED=5   # the run was given up; see note

builtin_interfaces/Time stamp  # on the plant's clock
float64[] state
float64[] input                # applied from stamp on
float64 cost                   # stage cost summed since the plant started
uint8 status
string note
