# A goal or a cancel from the controller's side. It is repeated until its OrderReceipt comes.

uint64 id        # grows with each order, also when the controller restarts
string frame     # of the poses; empty for the map's
float64[] poses  # x, y and yaw of each waypoint, then of the goal. None cancels the last order
