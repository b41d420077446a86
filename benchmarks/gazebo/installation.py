"""Finds or installs Gazebo Harmonic, and builds the relay against it."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

HOME = Path(sys.prefix) / "gazebo"  # inside the Python environment, so `make clean` removes it

_CONDA = HOME / "conda"
_RELAY_SOURCE = Path(__file__).with_name("relay")
_MESA = Path("/usr/share/glvnd/egl_vendor.d")
_LONGEST_STEP = 1800.0  # s, for a download of 1 GB


class MissingError(Exception):
    """Its message says what to install."""


@dataclass(frozen=True)
class Installation:
    gz: Path
    relay: Path
    environment: dict[str, str]  # what Gazebo needs on top of ours


@cache
def installation() -> Installation:
    """Installs what is missing, if it can."""
    _require_tools()
    gz, environment = _own_gazebo(), {}
    if gz is None:
        gz = _conda_gazebo()
        environment = {
            "PATH": f"{gz.parent}{os.pathsep}{os.environ['PATH']}",
            "OGRE2_RESOURCE_PATH": str(_CONDA / "lib" / "OGRE-Next"),
            "__EGL_VENDOR_LIBRARY_DIRS": str(_MESA),
            "LIBGL_ALWAYS_SOFTWARE": "1",
        }
    return Installation(gz, _relay(gz.parents[1]), environment)


def _require_tools() -> None:
    needed = {
        "g++": shutil.which("c++"),
        "cmake": shutil.which("cmake"),
        "pkg-config": shutil.which("pkg-config"),
        "libegl-mesa0 libgl1-mesa-dri": any(_MESA.glob("*.json")),  # they render the lidar
    }
    if missing := [package for package, is_there in needed.items() if not is_there]:
        raise MissingError(f"Gazebo needs more packages: sudo apt install {' '.join(missing)}")


def _own_gazebo() -> Path | None:
    """The user's, if it is Harmonic."""
    if (gz := shutil.which("gz")) is None:
        return None
    asked = subprocess.run([gz, "sim", "--versions"], capture_output=True, text=True, timeout=60)
    return Path(gz) if re.search(r"^8\.", asked.stdout, re.M) else None


def _conda_gazebo() -> Path:
    is_complete = HOME / "installed"
    if not is_complete.exists():
        if (micromamba := shutil.which("micromamba")) is None:
            raise MissingError(
                "Gazebo Harmonic is not installed. Install it so that `gz sim` runs (with ROS 2 "
                "Jazzy: sudo apt install ros-jazzy-ros-gz), or install micromamba, which this "
                "command then uses to fetch it"
            )
        print(f"Installing Gazebo Harmonic into {_CONDA}, which takes 3 GB", flush=True)
        shutil.rmtree(_CONDA, ignore_errors=True)
        package = "--override-channels", "-c", "conda-forge", "gz-sim8"
        _run("micromamba failed", micromamba, "create", "-y", "-p", _CONDA, *package)
        is_complete.touch()
    return _CONDA / "bin" / "gz"


def _relay(prefix: Path) -> Path:
    sources = b"".join(path.read_bytes() for path in sorted(_RELAY_SOURCE.iterdir()))
    build = HOME / f"relay-{hashlib.sha256(sources + bytes(prefix)).hexdigest()[:12]}"
    if not (build / "relay").exists():
        print("Building the relay between Gazebo and ROS", flush=True)
        shutil.rmtree(build, ignore_errors=True)
        failure = "The relay needs the headers of gz-transport13, and cmake could not build it"
        _run(failure, "cmake", "-S", _RELAY_SOURCE, "-B", build, f"-DCMAKE_PREFIX_PATH={prefix}")
        _run(failure, "cmake", "--build", build)
    return build / "relay"


def _run(failure: str, *command: str | Path) -> None:
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=_LONGEST_STEP
    )
    if done.returncode:
        raise MissingError(f"{failure}:\n{done.stdout[-2000:]}")
