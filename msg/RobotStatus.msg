# A robot's word that it has set off, halted, given up or arrived: one message for each change.
# It is read as reliable, so DDS resends it over a lossy link. All times are on the robot's clock.

uint8 PHASE_DRIVING=0  # it has set off, or goes on
uint8 PHASE_HALTED=1   # it stands for the reason given, and goes on when that ends
uint8 PHASE_STUCK=2    # it has given up, and waits for a new goal or a resume
uint8 PHASE_ARRIVED=3  # within the goal tolerance, as its odometry sees it

uint32 id                      # counts from 1
uint32 goal_id                 # counts the goals from 1; 0 before the first. A moving goal keeps its id
builtin_interfaces/Time stamp
float64[] state                # x, y and yaw; empty before the first odometry
float64[] goal                 # empty before the first goal
uint8 phase
string reason
