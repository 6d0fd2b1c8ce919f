"""The manual leaves nothing out. `make docs` checks its links."""

import re
from pathlib import Path

import griffe
import gymnasium as gym

import ofi_gym

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"


def test_each_id_has_a_page_that_the_overview_links():
    links = dict(re.findall(r"^\| \[`(\S+)`\]\((\S+)\)", (DOCS / "environments.md").read_text("utf-8"), re.MULTILINE))
    assert set(links) == {name for name in gym.registry if name.startswith("OFI")}
    assert all(name in (DOCS / page).read_text("utf-8").splitlines()[0] for name, page in links.items())


def test_each_scenario_is_listed():
    page = (DOCS / "scenarios.md").read_text("utf-8")
    assert [name for name in ofi_gym.scenario_names() if f"`{name}`" not in page] == []


def test_each_public_name_has_a_docstring():
    """The reference would silently omit one that has none."""
    pages = "".join(page.read_text("utf-8") for page in (DOCS / "reference").glob("*.md"))
    paths = re.findall(r"^::: (\S+)", pages, re.MULTILINE)
    loader = griffe.GriffeLoader(search_paths=[ROOT, ROOT / "baselines", ROOT / "agents"])
    for package in {path.partition(".")[0] for path in paths}:
        loader.load(package)
    names = [f"{path}.{name}" for path in paths for name in loader.modules_collection[path].exports]
    assert "ofi_gym.evaluate" in names
    assert [name for name in names if not loader.modules_collection[name].docstring] == []
