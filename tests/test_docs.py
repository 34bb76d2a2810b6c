"""The manual and the layout say what is so."""

import ast
import re
from pathlib import Path

import pytest

from tests.helpers import ROOT, invoke

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SPECS = [
    pytest.param(text, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, text in enumerate(re.findall(r"```yaml\n(.*?)```", page.read_text("utf-8"), re.S))
]


@pytest.mark.parametrize("text", SPECS)
def test_every_spec_in_the_manual_is_valid(text):
    Path("spec.yaml").write_text(text, "utf-8")
    done = invoke("check", "spec.yaml")
    assert (done.exit_code, done.stderr) == (0, "")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_imports_point_down_the_architectures_table():
    table = (ROOT / "docs/architecture.md").read_text("utf-8").split("## ")[0]
    rows = [
        re.findall(r"`(\w+)(?:/|\.py)`", row.split("|")[1])
        for row in re.findall(r"^\|.*", table, re.M)
    ]
    depth = {name: level for level, names in enumerate(rows[2:]) for name in names}
    checked = 0
    for path in (ROOT / "mcfqmc").rglob("*.py"):
        own = path.relative_to(ROOT / "mcfqmc").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and own in depth:
                package, _, rest = node.module.partition(".")
                if package == "mcfqmc" and (other := rest.split(".")[0]) in depth:
                    assert depth[other] >= depth[own], f"{path.name} imports {node.module}"
                    checked += 1
    assert checked > 100
