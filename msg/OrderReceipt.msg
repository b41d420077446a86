# A robot's answer to an Order, and to each repeat of it.

uint64 order_id
uint32 goal_id   # what its RobotStatus calls this goal
float64 stamp    # s on the robot's clock, when it took the order
string refusal   # why it did not; empty if it did
