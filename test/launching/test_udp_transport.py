from xml.etree import ElementTree

import pytest

from stmpc_ros.launching.quiet_link import quiet_environment
from stmpc_ros.launching.udp_transport import udp_environment

PROFILE, TRANSPORTS = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS"
LOCALHOST = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
OWN = """<profiles><participant profile_name="mine" is_default_profile="true">
<rtps>{}</rtps></participant></profiles>"""


def test_the_quiet_profile_keeps_its_settings_beside_the_locator():
    merged = ElementTree.parse(udp_environment(LOCALHOST | quiet_environment({}))[PROFILE])
    (default,) = merged.findall(".//participant[@is_default_profile='true']")
    assert default.findtext(".//leaseDuration/sec") == "300"
    assert default.find("rtps/defaultUnicastLocatorList/locator/udpv4") is not None


@pytest.mark.parametrize(
    "own",
    [
        OWN.format("<builtinTransports>LARGE_DATA</builtinTransports>"),
        OWN.format("<userTransports><transport_id>tcp</transport_id></userTransports>"),
        OWN.format("<defaultUnicastLocatorList/>"),
        "not XML",
    ],
)
def test_a_profile_that_chooses_transports_or_cannot_be_read_is_left_to_fast_dds(tmp_path, own):
    (file := tmp_path / "mine.xml").write_text(own)
    assert PROFILE not in udp_environment(LOCALHOST | {PROFILE: str(file)})


def test_the_users_variable_stays_and_one_that_asks_for_udp_gets_it_on_localhost_too():
    assert udp_environment(LOCALHOST | {TRANSPORTS: "LARGE_DATA"}) == {}
    assert PROFILE in udp_environment(LOCALHOST | {TRANSPORTS: "UDPv4"})
