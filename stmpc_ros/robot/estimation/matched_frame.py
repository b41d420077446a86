"""Keeps a robot on its map by matching each scan, and notices when it is lost."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import compose, exceeds, motion, origin_of, wrap_angle
from stmpc_ros.protocol.reasons import Failure
from stmpc_ros.robot.estimation.map_frame import JUMP, MapFrame
from stmpc_ros.robot.estimation.scan_matching import Fit, ScanMatch
from stmpc_ros.robot.estimation.wall_field import WallField
from stmpc_ros.robot.lidar.scan import DeskewedScan


def _variances(position: float, yaw: float) -> Array:
    return np.diag([position**2, position**2, yaw**2])


# Standard deviations in m and rad.
_PLACED = _variances(0.4, 0.2)  # of a pose that someone has just given
_FOUND = _variances(0.1, 0.08)  # of a pose from the search's lattice
_LOCALISER = _variances(0.1, 0.06)  # of each further pose; above AMCL's, whose errors repeat
_EACH_SCAN = _variances(0.004, 0.004)  # so that the filter never stops listening
_EACH_METRE = _variances(0.08, 0.04)  # poor odometry's drift
_TURN_DOUBT = 0.4  # share of each turn; a TurtleBot3 Burger in Gazebo is off by more
_TIMING_DOUBT = 0.15  # share of the turn between two scans by which a bearing may be off
_PLAUSIBLE = 3.0  # standard deviations
_SAME_POSE = (0.1, 0.1)  # m and rad, within which a correction needs no new plan

_SEARCH_EVERY = 1.0  # s, since a search costs as much as many matches
_NEAR_SEARCH = 0.8, 0.1, np.linspace(-0.3, 0.3, 9)  # its reach and step in m, and its turns
_FAR_SEARCH = 2.4, 0.15, np.linspace(-0.06, 0.06, 3)  # likewise, for a pose that is only shifted
_FARTHEST_CORRECTION = 1.0  # m; a pose farther off is for a localiser to find
_VERDICT = 3  # scans in a row that make a robot lost, or found again
_CONVINCING = 0.6  # share of the echoes that must lie on walls at a pose from the search
_REGAINED, _COLLAPSE = 0.85, 0.5  # shares of the echoes that lay on walls in the last scans
_LEAST_COLLAPSE = 30  # echoes, of 120: more than a person beside the robot hides


class MatchedFrame(MapFrame):
    """A Kalman filter on the pose. A localiser decides what the scan leaves open."""

    def __init__(self, walls: WallField, radius: float) -> None:
        super().__init__(needs_place=True)
        self.walls, self._walls, self._radius = walls, walls, radius
        self._covariance = _PLACED
        self._scan: tuple[ScanMatch, Array] | None = None  # the last, and the odometry's pose at it
        self._lidar_range, self._search_at = 0.0, -math.inf
        self._is_lost = self._is_in_doubt = False
        self._usual = (
            0.0  # echoes that lay on walls in the last scans, or that would at a rival pose
        )
        self._dissent = 0  # scans in a row that speak against `_is_lost`

    def fault(self) -> str | None:
        if self._is_lost and self.is_placed:
            return Failure.NO_POSE.because(
                "the robot is lost, since its scan does not fit the map; send initialpose, or "
                "check the localiser"
            )
        return super().fault()

    def note(self, time: float, pose: Array) -> None:
        self._told = None  # the filter takes each of a localiser's poses once
        super().note(time, pose)

    def place(self, origin: Array) -> None:
        super().place(origin)
        self._covariance, self._search_at, self._is_in_doubt = _PLACED, -math.inf, False
        self._usual, self._dissent = 0.0, _VERDICT - 1  # the next scan decides
        if self._scan:
            self._match(-math.inf, *self._scan, 0.0)

    def carry_over(self, before: Array, after: Array) -> None:
        super().carry_over(before, after)
        self._scan, self._covariance = None, self._covariance + _variances(*motion(before, after))
        self._usual = 0.0

    def correct(self, origin: Array, *, is_parking: bool) -> bool:
        if np.array_equal(origin, self._last_correction):
            return False  # TF repeats itself
        self._last_correction = origin
        if not self.is_placed or not self._poses:
            self.place(origin)
            return True
        pose = self._poses[-1][1]
        believed, wanted = self.to_map(pose), compose(origin, pose)
        if exceeds(motion(believed, wanted), JUMP):
            if self._scan and not self._is_lost and self._is_refuted(origin, *self._scan):
                return False
            self.place(origin)
            return exceeds(motion(believed, self.to_map(pose)), _SAME_POSE)
        if not is_parking:
            gain = self._covariance @ np.linalg.inv(self._covariance + _LOCALISER)
            self._origin = origin_of(pose, believed + gain @ _difference(wanted, believed))
            self._covariance = (np.eye(3) - gain) @ self._covariance
        return False

    def on_scan(self, now: float, sweep: DeskewedScan, pose: Array, *, is_parked: bool) -> bool:
        distance, turn = motion(self._scan[1], pose) if self._scan else (0.0, 0.0)
        farthest = sweep.ranges.max(where=sweep.filtered.is_wide, initial=0.0)
        self._lidar_range = max(self._lidar_range, float(farthest))
        match = ScanMatch(self._walls, sweep, self._radius, self._lidar_range)
        self._scan = match, pose
        if self._rival is not None:
            self._choose_after_jump(match, pose, self._rival)
        if not self.is_placed:
            return False
        turning = _variances(_TURN_DOUBT * turn * self._radius, _TURN_DOUBT * turn)
        self._covariance = self._covariance + _EACH_SCAN + distance * _EACH_METRE + turning
        origin, before = self._origin, self.to_map(pose)
        self._match(now, match, pose, _TIMING_DOUBT * turn)
        if exceeds(motion(before, self.to_map(pose)), (_SAME_POSE[0], _SAME_POSE[1] + turn)):
            return True
        if is_parked:
            self._origin = origin  # or it would chase the match's noise for ever
        return False

    def _match(self, now: float, match: ScanMatch, in_odom: Array, blur: float) -> None:
        prior = self._covariance
        pose, self._covariance = match.refine(self.to_map(in_odom), prior, blur)
        fit = match.fit(pose)
        if (fit.is_beyond | fit.is_short).sum() < fit.enough:
            self._is_in_doubt = False
        elif now >= self._search_at:
            self._search_at = now + _SEARCH_EVERY
            pose, fit = self._search(match, pose, fit, prior + _FOUND / _PLAUSIBLE**2)
        # A robot that is carried off may see nothing through a wall, but loses its walls at once.
        needed = _REGAINED * self._usual
        if not self._is_lost:
            needed = min(_COLLAPSE * self._usual, self._usual - _LEAST_COLLAPSE)
        on_walls = int(fit.is_on_wall.sum())
        is_lost = self._is_in_doubt or fit.is_contradicted or on_walls < needed
        if not is_lost:
            self._usual += (on_walls - self._usual) / _VERDICT
        if is_lost and self._is_lost:
            self._covariance = prior  # a scan that does not fit must not drag the pose away
        else:
            self._origin = origin_of(in_odom, pose)
        self._dissent = 0 if is_lost == self._is_lost else self._dissent + 1
        if self._dissent >= _VERDICT:
            self._is_lost, self._dissent = is_lost, 0

    def _search(self, match: ScanMatch, pose: Array, fit: Fit, prior: Array) -> tuple[Array, Fit]:
        """Moves to a pose nearby that fits clearly better, and notes one that it cannot trust."""
        start, self._is_in_doubt = pose, False
        for lattice in (_NEAR_SEARCH, _FAR_SEARCH):
            found = match.search(pose, *lattice)
            if exceeds(motion(pose, found), (lattice[1] / 2, 0.01)):
                rival, covariance = match.refine(found, _FOUND)
                offset, rival_fit = _difference(rival, start), match.fit(rival)
                # Clutter may look like a wall, so it moves the robot only as far as it may be off.
                is_plausible = float(offset @ np.linalg.solve(prior, offset)) < _PLAUSIBLE**2
                if (
                    rival_fit.beats(fit, counts_short=is_plausible)
                    and not rival_fit.is_contradicted
                ):
                    needed = max(_CONVINCING * len(fit.is_on_wall), _REGAINED * self._usual)
                    is_far = math.hypot(*offset[:2]) > _FARTHEST_CORRECTION
                    if is_far or rival_fit.is_on_wall.sum() < needed:
                        self._is_in_doubt = True
                        self._usual = max(self._usual, float(rival_fit.is_on_wall.sum()))
                        break
                    pose, fit, self._covariance = rival, rival_fit, covariance
            if fit.is_beyond.sum() < fit.enough and np.trace(prior) < np.trace(_PLACED) / 2:
                break
        return pose, fit

    def _is_refuted(self, origin: Array, match: ScanMatch, pose: Array) -> bool:
        """Whether the scan fits the present belief clearly better than a localiser's new one."""
        return match.fit(self.to_map(pose)).beats(match.fit(compose(origin, pose)))

    def _choose_after_jump(self, match: ScanMatch, pose: Array, rival: Array) -> None:
        """Either the odometry alone has jumped, or the robot too, as in a simulator's reset."""
        assert self._origin is not None
        origins = self._origin, rival
        poses = [match.refine(compose(origin, pose), _FOUND)[0] for origin in origins]
        fits = [match.fit(each) for each in poses]
        for index in (0, 1):
            if fits[index].beats(fits[1 - index]) and not fits[index].is_contradicted:
                self._origin, self._rival = origin_of(pose, poses[index]), None
                self._covariance = self._covariance + _FOUND
        if not exceeds(motion(*poses), _SAME_POSE):
            self._origin, self._rival = origin_of(pose, poses[0]), None


def _difference(pose: Array, other: Array) -> Array:
    return np.array([*(pose - other)[:2], wrap_angle(pose[2] - other[2])])
