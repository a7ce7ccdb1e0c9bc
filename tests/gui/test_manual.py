"""The examples of the README and the manual: each page's Python blocks, run in order."""

import re
import shutil
import textwrap
from pathlib import Path

import pytest

import napari_onmf as onmf

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


def examples_of(page):
    """Return the Python blocks, each after empty lines, so that an error names the page's line."""
    text = PAGES[page]
    return [
        "\n" * text.count("\n", 0, block.start(2)) + textwrap.dedent(block[2])
        for block in BLOCK.finditer(text)
        if block[1] == "python"
    ]


def check_scripting(names):
    assert names["sweep"].best == 6 and len(names["viewer"].layers) == 3
    assert onmf.compare(names["result"], names["truth"]).scores["ari"] > 0.95
    assert names["saved"].alignment["dice"] > 0.95
    assert names["labelled"].names[0] == "muscle"
    assert (names["labelled"].labels == names["saved"].labels[:, 30:]).mean() > 0.95
    assert "muscle" in Path("report.html").read_text("utf-8")


def check_study(names):
    assert names["again"].result().names[0] == "muscle"
    page = PAGES["docs/study.md"]
    listed = re.findall(r"`(\w+)`", page[page.index("| To | Call") :].partition("\n\n")[0])
    assert listed and set(listed) <= {*dir(names["study"]), *dir(names["study"]["gut"])}


CHECKS = {"docs/scripting.md": check_scripting, "docs/study.md": check_study}


@pytest.mark.parametrize("page", [page for page in PAGES if examples_of(page)])
def test_the_examples_run(page, request, tmp_path, monkeypatch):
    examples = examples_of(page)
    code = re.sub("#.*", "", "".join(examples))
    assert not re.search(r"://|open_sample\(.*tumour", code), "an example must not need a network"
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    names = {"viewer": request.getfixturevalue("viewer")} if "viewer" in code else {}

    for example in examples:
        exec(compile(example, ROOT / page, "exec"), names)

    if page in CHECKS:
        CHECKS[page](names)


def test_no_example_names_a_host():
    blocks = [(page, block[2]) for page, text in PAGES.items() for block in BLOCK.finditer(text)]
    assert blocks and [page for page, code in blocks if "://" in code] == []


def test_the_citation_and_the_changelog_are_of_this_version():
    assert f"\nversion: {onmf.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.search(r"^## (\d\S*)", PAGES["CHANGELOG.md"], re.MULTILINE)[1] == onmf.__version__
