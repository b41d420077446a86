"""Where a lidar sits on its robot, from the parameters or from static transforms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import SafetySettings
from stmpc_ros.errors import InputError
from stmpc_ros.geometry.poses import wrap_angle

_MOST_TILT = math.radians(15)  # beyond it, a range is over 3% longer than the way along the floor
_SAME_PLACE, _SAME_YAW = 0.005, 0.01  # m and rad, the rounding of a typed mount

StaticTree = Mapping[str, tuple[str, Array]]  # by frame: its parent, and its matrix in that


@dataclass(frozen=True)
class Mount:
    offset: complex = 0j  # x + iy from the middle of the axle
    yaw: float = 0.0
    is_upside_down: bool = False

    @classmethod
    def of(cls, safety: SafetySettings) -> "Mount":
        return cls(complex(*safety.scan_offset), safety.scan_yaw, safety.scan_upside_down)

    def bearings(self, angles: Array) -> Array:
        """The scan's angles, in the robot's frame."""
        return self.yaw - angles if self.is_upside_down else self.yaw + angles

    def is_like(self, other: "Mount") -> bool:
        return (
            abs(self.offset - other.offset) < _SAME_PLACE
            and abs(wrap_angle(self.yaw - other.yaw)) < _SAME_YAW
            and self.is_upside_down == other.is_upside_down
        )

    def __str__(self) -> str:
        roll = ", upside down" * self.is_upside_down
        return f"({self.offset.real:.3f}, {self.offset.imag:.3f}) m, yaw {self.yaw:.2f}{roll}"


def transform_matrix(translation: Sequence[float], quaternion: Sequence[float]) -> Array | None:
    """None if a number is not finite or the quaternion (x, y, z, w) is zero."""
    if not (np.isfinite([*translation, *quaternion]).all() and math.hypot(*quaternion) > 1e-3):
        return None
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat(quaternion).as_matrix(), translation
    return matrix


def mount_in(tree: StaticTree, base_frame: str, lidar_frame: str) -> Mount | None:
    """None unless the tree joins the two frames. Raises InputError for a lidar that is tilted."""
    (root, base), (other, lidar) = (_in_root(tree, frame) for frame in (base_frame, lidar_frame))
    # A scan in the base's own frame names no mount: a simulator may just have left it out.
    if root != other or base_frame == lidar_frame:
        return None
    matrix = np.linalg.solve(base, lidar)
    if (tilt := math.acos(min(abs(matrix[2, 2]), 1.0))) > _MOST_TILT:
        raise InputError(
            f"the static transform to {lidar_frame} tilts the lidar by {math.degrees(tilt):.0f} "
            "degrees, and the driver needs a level one"
        )
    yaw = math.atan2(matrix[1, 0], matrix[0, 0])
    return Mount(complex(*matrix[:2, 3]), yaw, bool(matrix[2, 2] < 0))


def _in_root(tree: StaticTree, frame: str) -> tuple[str, Array]:
    matrix = np.eye(4)
    for _ in tree:  # a broken tree may have a cycle
        if frame not in tree:
            break
        frame, step = tree[frame]
        matrix = step @ matrix
    return frame, matrix
