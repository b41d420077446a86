from pathlib import Path
from xml.etree import ElementTree

import pytest

from stmpc_ros.errors import InputError
from stmpc_ros.launching.arguments import COMMON, Arguments
from stmpc_ros.launching.quiet_link import quiet_environment

JAZZY, KILTED = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
DEFAULT = '<participant profile_name="mine" is_default_profile="true">{}</participant>'
NAMED = "<rtps><name>kept</name>{}</rtps>"
LEASE = """<builtin><discovery_config>
<leaseDuration><sec>5</sec></leaseDuration></discovery_config></builtin>"""
PLAIN, OTHER = DEFAULT.format(NAMED.format("")), '<participant profile_name="a">{}</participant>'
OWN = {
    "a namespace": f'<dds xmlns="http://www.eprosima.com"><profiles>{PLAIN}</profiles></dds>',
    "a lease of its own": f"<profiles>{DEFAULT.format(NAMED.format(LEASE))}</profiles>",
    "no default": f"<profiles>{OTHER.format(NAMED.format(''))}</profiles>",
}


def test_the_argument_gives_every_node_the_shipped_profile_and_is_off_by_default(monkeypatch):
    for name in (JAZZY, KILTED):
        monkeypatch.delenv(name, raising=False)
    assert Arguments(COMMON, {}, []).environment == {}
    environment = Arguments(COMMON, {"quiet_link": "true"}, ["quiet_link"]).environment
    assert environment[JAZZY] == environment[KILTED]
    assert ElementTree.parse(environment[JAZZY]).findtext(".//{*}leaseAnnouncement/{*}sec") == "30"


@pytest.mark.parametrize("own", OWN)
def test_a_users_own_profile_keeps_its_other_settings(tmp_path, own):
    (file := tmp_path / "mine.xml").write_text(OWN[own], encoding="utf-8-sig")
    merged = ElementTree.parse(Path(quiet_environment({JAZZY: str(file)})[JAZZY]))
    (default,) = merged.findall(".//participant[@is_default_profile='true']")
    assert [each.text for each in default.findall(".//leaseDuration/sec")] == ["300"]
    assert merged.findtext(".//rtps/name") == "kept"


@pytest.mark.parametrize(
    ("inherited", "cause"),
    [
        ({"RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"}, "the middleware is rmw_cyclonedds_cpp"),
        ({KILTED: "absent.xml"}, "absent.xml"),
        ({JAZZY: __file__}, "cannot add to"),
    ],
)
def test_a_profile_that_cannot_apply_is_refused_by_name(inherited, cause):
    with pytest.raises(InputError, match=cause):
        quiet_environment(inherited)
