# How the plant differs from its model. It is sent just before each PlantState, once there is any
# difference. The answer's reason names it by its report_id.

uint32 report_id               # the PlantState that it goes with
builtin_interfaces/Time stamp  # on the plant's clock
float64[] parameters           # all of plant.parameters, as set or learned
float64[] load                 # added to dx/dt; empty where no load is estimated
float64 delay                  # s by which the plant lags behind the state that it reports
