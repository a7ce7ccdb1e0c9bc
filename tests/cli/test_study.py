from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import napari_onmf as onmf
from napari_onmf.cli import main, runner
from tests.study.cohorts import RAISED, write_study

COMMAND = ["study", "sheet.csv", "-k", "3", "-o", "out"]


@pytest.fixture(autouse=True)
def sheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_study(tmp_path)


@pytest.fixture
def undrawn(monkeypatch):
    """Reports without their pictures, which take nine tenths of the time."""
    monkeypatch.setattr("napari_onmf.exports.report.page.render", lambda *_: (b"", 0))


def edit(sheet, old, new):
    sheet.write_text(sheet.read_text("utf-8").replace(old, new), "utf-8")


def test_a_sheet_gives_results_tables_and_one_report_despite_bad_files(sheet, capsys):
    Path("cut.npz").write_bytes(Path("s1.npz").read_bytes()[:9000])
    np.savez("other.npz", cube=np.ones((5, 5, 60)), mz=np.geomspace(2000, 3000, 60))
    np.savez("empty.npz", cube=np.zeros((5, 5, 60)), mz=np.load("s0.npz")["mz"])
    edit(sheet, "stain\n", "stain\nother.npz\ncut.npz\nempty.npz\n")
    edit(sheet, "s1.npz,,", "s1.npz,=<b>/../x,")
    edit(sheet, "s2.npz,,", f"s2.npz,{'肝' * 90},")  # too long for a file's name
    assert main([*COMMAND, "--export", "tiff"]) == 1
    assert "other: It does not go with 's0'" in capsys.readouterr().err
    table = pd.read_csv("out/study-sections.csv", index_col="section")
    assert table["status"].tolist() == ["ok"] * 6 + ["failed"] * 3
    assert table.index[1] == "'=<b>/../x" and len(list(Path("out/sections").iterdir())) == 12

    saved = onmf.load_study("out/study.onmf-study")
    assert saved["s0"].stain is not None and not saved["s0"].result.labels[20:].any()
    labels = onmf.load_result("out/sections/s5.onmf").labels
    np.testing.assert_array_equal(labels, saved["s5"].result.labels)
    ions = pd.read_csv("out/study-ions.csv")
    assert set(ions.nsmallest(9, "p_value")["channel"]) == set(RAISED)
    spectra = np.load("s5.npz")["cube"][labels == 3]
    written = pd.read_csv("out/study-intensities.csv").iloc[-1, -60:].astype(float)
    np.testing.assert_allclose(written, (spectra.T / spectra.sum(axis=1)).mean(axis=1), rtol=1e-4)
    page = Path("out/study.html").read_text("utf-8")
    assert "treated against control" in page and "cut&#39; was left out" in page
    assert "<b>/../x" not in page and page.count('alt="The regions of') == 6


def test_an_interrupted_run_goes_on_where_it_stopped(sheet, undrawn, monkeypatch, capsys):
    def interrupt(result, path, *_, **__):
        if "s2" in path.name:
            raise KeyboardInterrupt
        onmf.export(result, path)

    command = [*COMMAND, "--export", "tiff"]
    with monkeypatch.context() as patch:
        patch.setattr(runner, "export", interrupt)
        assert main(command) == 130
    written = Path("out/sections/s1.onmf").stat().st_mtime_ns
    with monkeypatch.context() as patch:
        patch.setattr(onmf.Study, "segment", None)
        edit(sheet, "treated", "dosed")  # which has no bearing on the regions
        assert main(command) == 0
    assert Path("out/sections/s1.onmf").stat().st_mtime_ns == written
    assert Path("out/sections/s2-labels.tif").exists()
    assert set(pd.read_csv("out/study-areas.csv")["group"]) == {"dosed"}

    np.savez("s5.npz", cube=np.load("s5.npz")["cube"][:20], mz=np.load("s0.npz")["mz"])
    assert main(command) == 0
    assert onmf.load_result("out/sections/s5.onmf").labels.shape == (20, 24)


def test_earlier_work_is_replaced_only_on_request(sheet, undrawn, capsys):
    assert main(COMMAND) == 0
    assert main([*COMMAND, "--smoothing", "2"]) == 2
    assert "other settings" in capsys.readouterr().err
    named = onmf.load_study("out/study.onmf-study")
    named.rename(1, "muscle", 0)
    named.save()
    assert main(COMMAND) == 2
    assert "has been edited" in capsys.readouterr().err

    edit(sheet, "m4", "m3")
    edit(sheet, "m5", "m3")
    assert main([*COMMAND, "--overwrite"]) == 1
    assert "'treated' has only one subject" in capsys.readouterr().err
    assert Path("out/study-regions.csv").exists() and not Path("out/study-ions.csv").exists()


def test_files_that_are_left_from_other_regions_are_named(sheet, undrawn, capsys):
    assert main([*COMMAND, "--export", "tiff"]) == 0
    assert main(COMMAND) == 0
    assert "other regions" not in capsys.readouterr().err
    edit(sheet, "s5.npz", "# s5.npz")
    assert main(COMMAND) == 0
    assert "other regions: s0-labels.tif" in capsys.readouterr().err
    assert main([*COMMAND, "--export", "tiff"]) == 0
    assert "other regions: s5-labels.tif, s5.onmf." in Path("out/study.html").read_text("utf-8")
