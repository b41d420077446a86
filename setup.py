"""Puts the output of the ROS 2 CMake build into the wheel. The metadata is in pyproject.toml."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

NAME = "stmpc_ros"
# Node executables are in PREFIX/lib/stmpc_ros, wherever the wheel is installed.
RELATIVE_PYTHON = "${0%/*}/../../bin/python3"
# The rest of CMake's output serves C++ clients and colcon, and names the build folder.
GENERATED_DATA = (
    "lib/*.so",
    f"lib/{NAME}/*",
    f"share/{NAME}/msg/*.idl",
    f"share/{NAME}/msg/*.json",
    f"share/ament_index/resource_index/packages/{NAME}",
    f"share/ament_index/resource_index/rosidl_interfaces/{NAME}",
)

DataFiles = list[tuple[str, list[str]]]


def source_data() -> DataFiles:
    """The files of share/stmpc_ros that need no build."""
    files = [Path("package.xml")]
    for folder in ("config", "launch", "msg", "rviz"):
        files += sorted(Path(folder).rglob("*"))
    return [
        (Path("share", NAME, file.parent).as_posix(), [file.as_posix()])
        for file in files
        if file.is_file() and file.suffix != ".pyc"
    ]


def ros_prefix() -> Path:
    """Where the build requirements are: under build isolation, that is not `sys.prefix`."""
    import ament_package

    for parent in Path(ament_package.__file__).parents:
        if (parent / "share" / "ament_cmake").is_dir():
            return parent
    raise RuntimeError("ament_cmake is missing; install the build requirements of pyproject.toml")


def cmake_install(build: Path, prefix: Path) -> None:
    """Runs the build that colcon would, and installs it in `prefix`."""
    ros = str(ros_prefix())
    environment = {**os.environ, "AMENT_PREFIX_PATH": ros, "CMAKE_PREFIX_PATH": ros}
    environment.setdefault("CMAKE_BUILD_PARALLEL_LEVEL", str(os.cpu_count() or 1))
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_INSTALL_PREFIX": prefix,
        "PYTHON_INSTALL_DIR": "python",
        "Python3_EXECUTABLE": sys.executable,
        "STMPC_PYTHON": RELATIVE_PYTHON,
    }
    for arguments in (
        ["-S", ".", "-B", str(build), *(f"-D{key}={value}" for key, value in options.items())],
        ["--build", str(build)],
        ["--install", str(build)],
    ):
        subprocess.run(["cmake", *arguments], env=environment, check=True)


class BuildSources(build_py):
    def run(self) -> None:
        # setuptools keeps deleted modules in its build folder, and would ship them.
        shutil.rmtree(Path(self.build_lib, NAME), ignore_errors=True)
        super().run()


class BuildMessages(build_ext):
    def run(self) -> None:
        # An old CMake cache would name a build environment that no longer exists.
        work = Path(self.build_temp).resolve()
        shutil.rmtree(work, ignore_errors=True)
        prefix = work / "install"
        cmake_install(work / "cmake", prefix)

        generated, package = prefix / "python" / NAME, Path(self.build_lib, NAME)
        unwanted = shutil.ignore_patterns("__pycache__", "*.c")
        shutil.copytree(generated / "msg", package / "msg", ignore=unwanted, dirs_exist_ok=True)
        for type_support in generated.glob("*.so"):
            shutil.copy(type_support, package)
        self.distribution.data_files += [
            (file.parent.relative_to(prefix).as_posix(), [os.path.relpath(file)])
            for pattern in GENERATED_DATA
            for file in sorted(prefix.glob(pattern))
        ]


setup(
    data_files=source_data(),
    # The ROS 2 wheels are for Linux only. Elsewhere the package is pure Python, with no messages.
    ext_modules=[Extension(f"{NAME}.msg", sources=[])] if sys.platform == "linux" else [],
    cmdclass={"build_py": BuildSources, "build_ext": BuildMessages},
)
