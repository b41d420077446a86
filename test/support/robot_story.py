"""Runs of a real robot, written out by hand: no trace, and a clock near the wall's."""

from stmpc_ros.bags.run import Run
from stmpc_ros.protocol.messages import Cause, ControlPacket, Kind, Phase, PlantState, RobotStatus

CLOCK = 1_800_000_000.0
LEAD = 0.25
A, B, C = (1.0, 0.0, 0.0), (2.0, 1.0, 1.5), (0.0, 2.0, 3.0)


class Story:
    def __init__(self):
        self.run = Run({"plant.model": "turtlebot3_burger"})
        self.restart()

    def restart(self):
        self.goal, self.goal_id, self.pose = (), 0, (0.0, 0.0, 0.0)
        self.reports = self.statuses = self.last_packet = 0

    def say(self, time, phase, reason="", pose=None):
        self.statuses, self.pose = self.statuses + 1, pose or self.pose
        fields = (CLOCK + time, self.pose, self.goal, phase, reason)
        self.run.add(RobotStatus(self.statuses, self.goal_id, *fields))

    def set_off(self, time, goal, speed=0.2):
        self.goal, self.goal_id = goal, self.goal_id + 1
        self.say(time, Phase.DRIVING)
        self.ask(time, Cause.START, speed)

    def ask(self, time, cause, speed=None, pose=None, round_trip=0.125):
        """A report, answered with 4 s at this speed, or else with a hand-over."""
        self.reports, self.pose = self.reports + 1, pose or self.pose
        start = CLOCK + time + LEAD
        pending = ((0.2, 0.0), (LEAD,)) if cause in (Cause.SCHEDULED, Cause.STRAYED) else ((), ())
        fields = (self.pose, self.goal, *pending, self.last_packet, round_trip, cause)
        self.run.add(PlantState(self.reports, CLOCK + time, start, *fields))
        held = (Kind.PLANNED, (speed, 0.0), (4.0,)) if speed else (Kind.HAND_OVER, (), ())
        self.run.add(ControlPacket(self.reports, start, *held, self.pose, optimal_cost=5.0))
        self.last_packet = self.reports


def three_goals():
    """It parks, stands for 30 s, parks again after a stop, and gets stuck on the third way."""
    story = Story()
    story.say(-600, Phase.HALTED, "waiting for a goal")
    story.set_off(0, A)
    story.ask(4, Cause.SCHEDULED, pose=(0.8, 0.0, 0.0))
    story.say(6, Phase.ARRIVED, pose=A)
    story.set_off(36, B, 0.15)
    story.say(38, Phase.HALTED, "an obstacle ahead", pose=(1.2, 0.1, 0.5))
    story.say(40, Phase.HALTED, "scan has gone silent")
    story.say(48, Phase.DRIVING)
    story.ask(48, Cause.START, 0.1)
    story.ask(52, Cause.SCHEDULED, pose=(1.9, 0.8, 1.3))
    story.say(55, Phase.ARRIVED, pose=B)
    story.set_off(60, C, 0.18)
    story.ask(61, Cause.STRAYED, 0.12, pose=(1.9, 1.1, 2.0))
    story.say(63, Phase.STUCK, "the wheels do not turn")
    return story
