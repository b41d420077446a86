"""Gaps between bodies, from Gazebo's collision shapes and true poses. It uses nothing of ours.

An outline is an array of segments on the floor, each a pair of complex numbers x + iy.
"""

import itertools
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

CONTACT = 0.005  # m; a robot covers this between two true poses

_CIRCLE = np.exp(2j * np.pi * np.arange(48) / 48)
_CELL = 0.05  # m, of a drawn map


def outline(model: Element) -> np.ndarray:
    """What the model's collision shapes cover of the floor, in the model's own frame."""
    segments = [np.zeros((0, 2), complex)]
    for link in model.iter("link"):
        for collision in link.findall("collision"):
            shape = collision.find("geometry")[0]
            points = _triangles(shape) if shape.tag == "mesh" else _corners(shape)
            flat = _moved(link, _moved(collision, points))[:, :2]
            if shape.tag == "mesh":
                rings = (flat @ [1, 1j]).reshape(-1, 3)
            else:
                rings = (flat[ConvexHull(flat).vertices] @ [1, 1j])[None]
            segments.append(np.stack([rings, np.roll(rings, 1, axis=1)], axis=2).reshape(-1, 2))
    return np.concatenate(segments)


def placed(segments: np.ndarray, pose: tuple[float, ...]) -> np.ndarray:
    return complex(pose[0], pose[1]) + segments * np.exp(1j * pose[2])


def gap(one: np.ndarray, other: np.ndarray) -> float:
    """The least distance between two outlines, which is zero where they cross."""
    if not (len(one) and len(other)):
        return np.inf
    middle = one.mean()
    reach, ways = np.abs(one - middle).max(), _distances(np.array([middle]), other)[0]
    other = other[ways <= ways.min() + 2 * reach]
    if (_straddles(one, other) & _straddles(other, one).T).any():
        return 0.0
    return float(min(_distances(one.ravel(), other).min(), _distances(other.ravel(), one).min()))


def clearance(place: complex, segments: np.ndarray) -> float:
    return float(_distances(np.array([place]), segments).min())


def draw_map(segments: np.ndarray, inside: tuple[float, ...], file: Path) -> Path:
    """A map server's files for the floor that can be reached from `inside`."""
    corner = complex(segments.real.min(), segments.imag.min())
    size = complex(segments.real.max(), segments.imag.max()) - corner
    x, y = (_CELL * (np.arange(round(side / _CELL)) + 0.5) for side in (size.real, size.imag))
    cells = corner + x + 1j * y[:, None]
    # The cells along each outline bound the floor, and the inner ones are then given back to it.
    is_open = _distances(cells.ravel(), segments).min(axis=1).reshape(cells.shape) > 0.6 * _CELL
    parts = ndimage.label(is_open)[0]
    own = parts.flat[np.abs(cells - complex(*inside[:2])).argmin()]
    is_free = ndimage.binary_dilation(parts == own, np.ones((3, 3)))
    Image.fromarray(np.uint8(254 * is_free[::-1])).save(file.with_suffix(".pgm"))
    file.write_text(
        f"image: {file.stem}.pgm\nresolution: {_CELL}\norigin: [{corner.real}, {corner.imag}, 0]\n"
        "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return file


def _numbers(element: Element, path: str, default: str = "") -> np.ndarray:
    return np.array(element.findtext(path, default).split(), float)


def _moved(element: Element, points: np.ndarray) -> np.ndarray:
    pose = _numbers(element, "pose", "0 0 0 0 0 0")
    return Rotation.from_euler("xyz", pose[3:]).apply(points) + pose[:3]


def _corners(shape: Element) -> np.ndarray:
    if shape.tag == "box":
        return np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * _numbers(shape, "size")
    (radius,) = _numbers(shape, "radius")
    if shape.tag == "sphere":
        rings = [(radius * each.real, radius * each.imag) for each in _CIRCLE if each.real > -0.01]
    else:
        rings = [(radius, side * _numbers(shape, "length")[0]) for side in (-0.5, 0.5)]
    return np.array([[r * c.real, r * c.imag, height] for r, height in rings for c in _CIRCLE])


def _triangles(shape: Element) -> np.ndarray:
    """Three rows for each triangle of a COLLADA file that has one mesh and no transforms."""
    tree = ElementTree.parse(shape.findtext("uri"))
    source = tree.find(".//{*}vertices/{*}input[@semantic='POSITION']").get("source")[1:]
    vertices = _numbers(tree, f".//{{*}}source[@id='{source}']/{{*}}float_array").reshape(-1, 3)
    scale = float(tree.find(".//{*}unit").get("meter")) * _numbers(shape, "scale", "1 1 1")
    return scale * vertices[_numbers(tree, ".//{*}triangles/{*}p").astype(int)]


def _distances(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    sides, offsets = segments[:, 1] - segments[:, 0], points[:, None] - segments[:, 0]
    shares = (offsets * sides.conj()).real / np.maximum(np.abs(sides) ** 2, 1e-18)
    return np.abs(offsets - sides * np.clip(shares, 0, 1))


def _straddles(lines: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """For each pair, whether the segment has an end on either side of the line."""
    sides = (lines[:, 1] - lines[:, 0]).conj()[:, None, None]
    return ((segments - lines[:, :1, None]) * sides).imag.prod(axis=2) < -1e-15
