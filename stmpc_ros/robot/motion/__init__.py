"""From packets and goals to the commands that the robot would like to give."""
