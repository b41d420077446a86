"""Gives nodes the quiet Fast DDS profile, on top of any that the user already has."""

import atexit
import tempfile
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from stmpc_ros.errors import InputError
from stmpc_ros.resources import share_directory

_VARIABLES = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"  # Jazzy: the second


def quiet_environment(inherited: Mapping[str, str]) -> dict[str, str]:
    """The variables to add to the `inherited` ones."""
    middleware = inherited.get("RMW_IMPLEMENTATION") or "rmw_fastrtps_cpp"
    if "fastrtps" not in middleware:
        raise InputError(f"quiet_link is a Fast DDS profile, but the middleware is {middleware}")
    profile = share_directory() / "config" / "quiet_link.xml"
    if own := next(filter(None, map(inherited.get, _VARIABLES)), None):
        with tempfile.NamedTemporaryFile(suffix=".xml", delete=False) as file:
            atexit.register(Path(file.name).unlink, missing_ok=True)
            file.write(ElementTree.tostring(_merged(_read(Path(own)), _read(profile))))
        profile = Path(file.name)
    return dict.fromkeys(_VARIABLES, str(profile))


def _read(path: Path) -> Element:
    try:
        root = ElementTree.parse(path).getroot()
    except (OSError, ValueError, LookupError, ElementTree.ParseError) as error:
        raise InputError(f"quiet_link cannot add to the Fast DDS profile {path}: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]  # Fast DDS knows no namespace prefix
    return root


def _merged(own: Element, quiet: Element) -> Element:
    profiles = own if own.tag == "profiles" else _child(own, "profiles")
    defaults = profiles.findall("participant[@is_default_profile='true']")
    if not defaults:
        profiles.extend(quiet.findall("profiles/participant"))
    for participant in defaults:
        discovery = _child(_child(_child(participant, "rtps"), "builtin"), "discovery_config")
        for setting in quiet.findall(".//discovery_config/*"):
            _child(discovery, setting.tag)[:] = list(setting)
    return own


def _child(parent: Element, tag: str) -> Element:
    found = parent.find(tag)
    return ElementTree.SubElement(parent, tag) if found is None else found
