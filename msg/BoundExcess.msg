# How far a simulated plant has broken its state bounds, constraints or disturbance.bound. It is no
# part of the control link. It is sent at the start, whenever a figure grows, and at the end.

builtin_interfaces/Time stamp  # on the plant's clock
float64 excess                 # the largest breach so far, between the trace's rows too; else 0
float64 disturbance            # the largest between two rows, if above disturbance.bound; else 0
