"""The installed package, seen from outside the checkout, is whole and agrees with its sources."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).resolve().parents[2]
NODES = ("controller", "plant", "recorder", "driver", "watchdog", "base")

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="messages are built only on Linux")


def run_installed(code, folder):
    """Runs `code` where the checkout cannot shadow the installed package; returns its output."""
    entries = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    path = os.pathsep.join(entry for entry in entries if Path(entry).resolve() != ROOT)
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    code = "import stmpc_ros; print(stmpc_ros.__path__[0])"
    return Path(run_installed(code, tmp_path_factory.mktemp("outside")))


@pytest.fixture(scope="module")
def prefix(package):
    return next(folder for folder in package.parents if (folder / "share" / "stmpc_ros").is_dir())


def files_in(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and file.suffix != ".pyc")
    return {file.relative_to(folder) for file in files}


def test_ros_and_python_metadata_give_one_version():
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert f'version = "{version}"' in (ROOT / "pyproject.toml").read_text().splitlines()


def test_every_source_file_is_installed(package):
    assert files_in(ROOT / "stmpc_ros") - files_in(package) == set()


def test_our_init_replaces_the_generated_one(package):
    assert (package / "__init__.py").read_text() == (ROOT / "stmpc_ros/__init__.py").read_text()


@pytest.mark.parametrize("folder", ["config", "launch", "msg", "rviz"])
def test_every_data_file_is_installed(prefix, folder):
    assert files_in(ROOT / folder) - files_in(prefix / "share" / "stmpc_ros" / folder) == set()


def test_data_files_are_found_without_rclpy(tmp_path):
    code = (
        "import sys; sys.modules['rclpy'] = None\n"
        "from stmpc_ros.resources import share_directory; print(share_directory())"
    )
    assert Path(run_installed(code, tmp_path), "config", "vehicle.yaml").is_file()


@linux_only
def test_ament_index_lists_the_package(prefix):
    assert (prefix / "share/ament_index/resource_index/packages/stmpc_ros").is_file()
    assert (prefix / "share/stmpc_ros/package.xml").is_file()


@linux_only
@pytest.mark.parametrize("node", NODES)
@pytest.mark.ros
def test_executable_starts_its_node_in_this_environment(prefix, node, tmp_path):
    # A stand-in for the package, ahead of it on the path, so that no node really starts.
    nodes = tmp_path / "stmpc_ros" / "nodes"
    nodes.mkdir(parents=True)
    (nodes.parent / "__init__.py").touch()
    (nodes / "main.py").write_text(
        "import sys\n"
        "def main(name):\n"
        "    print(name, sys.prefix, *sys.argv[1:], sep='\\n')\n"
        "    return 7\n"
    )
    done = subprocess.run(
        [prefix / "lib" / "stmpc_ros" / node, "two words"],
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 7, done.stderr
    name, environment, *arguments = done.stdout.splitlines()
    assert (name, arguments) == (node, ["two words"])
    assert Path(environment).samefile(sys.prefix)


@pytest.mark.parametrize("name", sorted(file.stem for file in (ROOT / "msg").glob("*.msg")))
def test_generated_message_has_its_fields_and_type_support(name):
    serialization = import_module("rclpy.serialization")
    from stmpc_ros import msg

    lines = (ROOT / "msg" / f"{name}.msg").read_text().splitlines()
    declarations = (line.partition("#")[0] for line in lines)
    fields = [text.split()[1] for text in declarations if text.strip() and "=" not in text]
    message_type = getattr(msg, name)
    assert list(message_type.get_fields_and_field_types()) == fields

    data = serialization.serialize_message(message_type())
    assert serialization.deserialize_message(data, message_type) == message_type()


def test_rosdep_knows_of_rviz_and_the_guide_skips_every_key_that_needs_pip():
    keys = {entry.text for entry in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    skipped = (
        (ROOT / "docs/guide/install.md").read_text().split('--skip-keys "')[1].partition('"')[0]
    )
    from_pip = {key for key in keys if key.endswith("-pip")} | {"mcap-ros2-support"}
    assert {"rviz2", *from_pip} <= keys and set(skipped.split()) == from_pip
