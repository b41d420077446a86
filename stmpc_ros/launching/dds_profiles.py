"""Adds a shipped Fast DDS profile to any that the user's environment already names."""

import atexit
import tempfile
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from stmpc_ros.errors import InputError
from stmpc_ros.resources import share_directory

_VARIABLES = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"  # Jazzy: the second


def own_profile(inherited: Mapping[str, str]) -> Element | None:
    """The user's, if the environment names one."""
    path = next(filter(None, map(inherited.get, _VARIABLES)), None)
    return _read(Path(path)) if path else None


def profile_environment(own: Element | None, name: str, section: str) -> dict[str, str]:
    """The variables that name `own`, with the settings in a `section` of the profile `name`."""
    profile = share_directory() / "config" / name
    if own is not None:
        with tempfile.NamedTemporaryFile(suffix=".xml", delete=False) as file:
            atexit.register(Path(file.name).unlink, missing_ok=True)
            file.write(ElementTree.tostring(_merged(own, _read(profile), section)))
        profile = Path(file.name)
    return dict.fromkeys(_VARIABLES, str(profile))


def _read(path: Path) -> Element:
    try:
        root = ElementTree.parse(path).getroot()
    except (OSError, ValueError, LookupError, ElementTree.ParseError) as error:
        raise InputError(f"cannot add to the Fast DDS profile {path}: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]  # Fast DDS knows no namespace prefix
    return root


def _merged(own: Element, shipped: Element, section: str) -> Element:
    profiles = own if own.tag == "profiles" else _descendant(own, "profiles")
    defaults = profiles.findall("participant[@is_default_profile='true']")
    if not defaults:
        profiles.extend(shipped.findall("profiles/participant"))
    for participant in defaults:
        for setting in shipped.findall(f"profiles/participant/{section}/*"):
            _descendant(participant, f"{section}/{setting.tag}")[:] = list(setting)
    return own


def _descendant(parent: Element, path: str) -> Element:
    """Makes whatever part of the path is missing."""
    for tag in path.split("/"):
        found = parent.find(tag)
        parent = ElementTree.SubElement(parent, tag) if found is None else found
    return parent
