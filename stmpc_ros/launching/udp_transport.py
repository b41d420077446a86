"""Makes a node use UDP in place of Fast DDS's shared memory.

A process that is killed can leave the mutex of its shared-memory port locked. Whoever publishes to
it next then blocks for seconds, and a driver or watchdog that blocks cannot stop its robot.
"""

from collections.abc import Mapping

from stmpc_ros.errors import InputError
from stmpc_ros.launching.dds_profiles import own_profile, profile_environment

_TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"
_TRANSPORT_TAGS = {"builtinTransports", "userTransports", "defaultUnicastLocatorList"}


def udp_environment(inherited: Mapping[str, str]) -> dict[str, str]:
    """The variables to add to the `inherited` ones. Transports that the user has chosen stay."""
    if (inherited.get(_TRANSPORTS) or "UDPv4") != "UDPv4":
        return {}
    return {_TRANSPORTS: "UDPv4"} | (_udp_locator(inherited) if _is_localhost(inherited) else {})


def _is_localhost(inherited: Mapping[str, str]) -> bool:
    return (
        inherited.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
        or inherited.get("ROS_LOCALHOST_ONLY") == "1"
    )


def _udp_locator(inherited: Mapping[str, str]) -> dict[str, str]:
    """On localhost, ROS adds shared memory whatever is set. A node can still open no port in it."""
    try:
        own = own_profile(inherited)
    except InputError:  # Fast DDS reports that itself, and starts without the profile
        return {}
    if own is not None and any(element.tag in _TRANSPORT_TAGS for element in own.iter()):
        return {}
    return profile_environment(own, "udp_locator.xml", "rtps")
