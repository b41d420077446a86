# The controller's answer to one PlantState. All times are on the plant's clock.

uint8 KIND_PLANNED=0    # samples from the optimal control problem
uint8 KIND_LOCAL=1      # one sample of the local law
uint8 KIND_HAND_OVER=2  # no samples: the plant runs the local law from start_time on
uint8 KIND_REFUSED=3    # no samples: the plant applies its safe input; see reason

uint8 DECREASE_UNCHECKED=0
uint8 DECREASE_HELD=1
uint8 DECREASE_VIOLATED=2

uint32 report_id                    # the PlantState that this answers
builtin_interfaces/Time start_time
uint8 kind
bool certified                      # the trigger rule's condition holds for these samples
uint8 decrease                      # whether optimal_cost kept the previous packet's cost_bound
float64[] samples                   # N inputs, one after another
float64[] durations                 # N hold times in s
float64[] start_state               # the state predicted for start_time
float64 stray_limit                 # report early past this distance from the prediction; inf for never
float64 optimal_cost                # J* at start_state; inf where it was not found
float64 cost_bound                  # what J* should not exceed when the samples end; inf for no promise
float64 compute_time                # s
string reason
