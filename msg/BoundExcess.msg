# How far a simulated plant has broken its state bounds or constraints. It is no part of the
# control link. It is sent at the start, whenever the figure grows, and at the end.

builtin_interfaces/Time stamp  # on the plant's clock
float64 excess                 # the largest breach so far, between the trace's rows too; else 0
