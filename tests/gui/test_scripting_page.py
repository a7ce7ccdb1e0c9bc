import re
import shutil
from pathlib import Path

import napari_onmf as onmf

ROOT = Path(__file__).parents[2]


def test_the_examples_run_in_order_and_do_what_they_say(viewer, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "scripting.md").read_text(encoding="utf-8")
    names = {"viewer": viewer}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)

    assert names["sweep"].best == 6 and len(viewer.layers) == 3
    assert onmf.compare(names["result"], names["truth"]).scores["ari"] > 0.95
    assert names["saved"].alignment["dice"] > 0.95
    assert names["labelled"].names[0] == "muscle"
    assert (names["labelled"].labels == names["saved"].labels[:, 30:]).mean() > 0.95
    assert "muscle" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_example_of_the_study_page_runs(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "study.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert names["again"].result().names[0] == "muscle"
    listed = re.findall(r"`(\w+)`", page[page.index("| To | Call") : page.index("These are the")])
    assert set(listed) <= {*dir(names["study"]), *dir(names["section"])}
