"""The docs' commands and code run, their links lead somewhere, and the layers are as they say."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from stmpc_ros.protocol.messages import TOPICS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(bash|python)\n(.*?)^```", re.M | re.S)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.ros
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=name)
def test_the_commands_and_code_of_a_page_run_in_order(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {k: v for k, v in os.environ.items() if k != "ROS_DOMAIN_ID"} | {"PATH": path}
    for language, code in BLOCK.findall(page.read_text()):
        command = ["bash", "-euc", code] if language == "bash" else [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stdout[-1000:]}\n{done.stderr[-2000:]}"


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_index_lists_every_page():
    listed = re.findall(
        r"^\| \[.*?\]\(([\w/-]+\.md)\)", (ROOT / "docs/README.md").read_text(), re.M
    )
    assert sorted(ROOT / "docs" / page for page in listed) == sorted(ROOT.glob("docs/*/*.md"))


def test_the_guide_stays_short():
    assert sum(len(page.read_text().split()) for page in ROOT.glob("docs/guide/*.md")) <= 5000


def test_the_table_of_topics_has_every_message():
    page = (ROOT / "docs/reference/topics.md").read_text()
    assert all(f"| `{topic}` | `{kind.__name__}` |" in page for kind, topic in TOPICS.items())


def test_the_architecture_lists_the_packages_in_the_order_that_is_enforced():
    page = (ROOT / "docs" / "background" / "architecture.md").read_text()
    listed = re.findall(r"^\| `(\w+)` \|", page, re.M)
    enforced = re.findall(
        r'^    "(\w+)",$',
        (ROOT / "pyproject.toml").read_text().split("layers = [")[1].split("]")[0],
        re.M,
    )
    assert listed == [name for name in enforced[::-1] if (ROOT / "stmpc_ros" / name).is_dir()]
