"""Gives nodes the quiet Fast DDS profile, on top of any that the user already has."""

from collections.abc import Mapping

from stmpc_ros.errors import InputError
from stmpc_ros.launching.dds_profiles import own_profile, profile_environment


def quiet_environment(inherited: Mapping[str, str]) -> dict[str, str]:
    """The variables to add to the `inherited` ones."""
    middleware = inherited.get("RMW_IMPLEMENTATION") or "rmw_fastrtps_cpp"
    if "fastrtps" not in middleware:
        raise InputError(f"quiet_link is a Fast DDS profile, but the middleware is {middleware}")
    try:
        own = own_profile(inherited)
    except InputError as error:
        raise InputError(f"quiet_link {error}") from None
    return profile_environment(own, "quiet_link.xml", "rtps/builtin/discovery_config")
