# The plant's report: its state at a triggered instant, and a request for the next packet.
# All times are on the plant's clock.

uint8 CAUSE_START=0       # a start, a new goal or a resume
uint8 CAUSE_SCHEDULED=1   # the last packet is about to run out
uint8 CAUSE_STRAYED=2     # the state left the last packet's prediction
uint8 CAUSE_RETRY=3       # the last report got no usable answer
uint8 CAUSE_PUSHED_OUT=4  # the state left the terminal region

uint32 id                           # counts from 1
uint32 last_packet                  # report_id of the last packet accepted; 0 before the first
builtin_interfaces/Time stamp       # when the state was measured
builtin_interfaces/Time start_time  # when the answer must take over
float64[] state
float64[] goal
float64[] pending_samples           # inputs held from stamp on, one after another
float64[] pending_durations         # their lengths in s; the safe input fills the rest up to start_time
float64 round_trip                  # s from the report last_packet to its answer
uint8 cause
bool local                          # the local law has taken over
