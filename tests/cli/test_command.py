import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_onmf as onmf
from napari_onmf.cli import main, segment
from napari_onmf.cli.messages import in_options
from napari_onmf.cli.parser import build_parser
from napari_onmf.io.settings import save_settings
from tests.io.cube_files import counts, spectra_of, write_envi, write_imzml

TRUTH = np.tile(np.uint8([1] * 6 + [2] * 4), (8, 1))
QUICK = "-k 2 --method kmeans -o out"


@pytest.fixture(autouse=True)
def cubes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("ab"):
        noise = np.random.default_rng(seed).random((8, 10, 40))
        np.save(f"{name}.npy", noise + 5 * (np.arange(40) % 3 == TRUTH[..., None]))
        tifffile.imwrite(f"{name}_truth.tif", TRUTH)


def run(line):
    return main([*line.split(), "--channel-axis", "2"])


def summary(name="summary"):
    return pd.read_csv(f"out/{name}.csv", index_col="file")


def test_one_file_gives_the_result_of_the_function_and_every_output(capsys):
    extras = "--report --export tiff png pixels spectra scores geojson --truth {name}_truth.tif"
    recipe = "--spectral-range 3 30 --excluded 5 6 --excluded 9 9 --transform sqrt"
    assert run(f"segment a.npy -k 2 -o out --method palm --max-iter 7 {recipe} {extras}") == 0
    steps = onmf.Recipe(spectral_range=(3, 30), excluded=[(5, 6), (9, 9)], transform="sqrt")
    expected = onmf.segment(np.load("a.npy"), 2, "palm", max_iter=7, recipe=steps)
    found = onmf.load_result("out/a.onmf")
    np.testing.assert_allclose(found.memberships, expected.memberships, atol=1e-5)
    assert {path.name for path in Path("out").iterdir()} == {
        "a.onmf", "a.html", "a.geojson", "a-labels.tif", "a-labels.png", "a-pixels.csv",
        "a-spectra.csv", "a-scores.csv", "summary.csv",
    }  # fmt: skip
    assert summary().loc["a.npy", ["status", "pixels", "ari"]].tolist() == ["ok", 80, 1]
    assert "a.onmf" in capsys.readouterr().out


def test_a_failed_file_does_not_stop_the_rest(capsys):
    Path("bad.npy").write_bytes(b"not an array")
    assert run(f"segment bad.npy gone.npy ?.npy {QUICK}") == 1
    assert summary()["status"].tolist() == ["failed", "failed", "ok", "ok"]
    assert "gone.npy" in summary().loc["gone.npy", "error"]
    printed = capsys.readouterr()
    assert "bad.npy" in printed.err
    assert printed.out.splitlines()[3].split()[:5] == ["a.npy", "ok", "a.onmf", "80", "2"]


def test_inputs_with_one_name_keep_their_own_results():
    Path("day1").mkdir()
    Path("day2").mkdir()
    shutil.copy("a.npy", "day1/s.npy")
    shutil.copy("b.npy", "day2/S.npy")
    shutil.copy("b.npy", "day1-s.npy")
    assert run(f"segment day1/s.npy day2/S.npy day1-s.npy ./day1/s.npy {QUICK}") == 0
    assert summary()["result"].tolist() == ["day1-s-2.onmf", "day2-S.onmf", "day1-s.onmf"]
    for file, name in summary()["result"].items():
        assert Path(onmf.load_result(f"out/{name}").source["path"]).samefile(file)


def test_earlier_results_and_inputs_are_not_overwritten(capsys):
    assert run(f"segment a.npy {QUICK} --export tiff") == 0
    assert run(f"segment a.npy {QUICK} -k 3") == 2
    assert "--overwrite" in capsys.readouterr().err
    assert run(f"segment a.npy {QUICK} --export tiff --truth out/a-labels.tif --overwrite") == 2
    assert run(f"segment b.npy {QUICK}") == 0
    assert [summary().index[0], summary("summary-2").index[0]] == ["a.npy", "b.npy"]
    assert onmf.load_result("out/a.onmf").n_clusters == 2
    assert run(f"segment a.npy {QUICK} -k 3 --overwrite") == 0
    assert onmf.load_result("out/a.onmf").n_clusters == 3


def test_options_take_precedence_over_a_settings_file():
    recipe = onmf.Recipe(transform="sqrt")
    saved = {"n_clusters": 2, "method": "palm", "smoothing": 0.5, "orthogonality": 3, "max_iter": 2}
    save_settings("s.json", saved | {"recipe": recipe, "normalization": "rms"})
    tifffile.imwrite("mask.tif", np.uint8(np.arange(80).reshape(8, 10) >= 10))
    assert run("segment a.npy --settings s.json --max-iter 3 --baseline snip --mask mask.tif") == 0
    result = onmf.load_result("a.onmf")
    assert result.recipe == onmf.Recipe(transform="sqrt", normalization="rms", baseline="snip")
    assert result.parameters["smoothing"] == 0.5
    assert [result.parameters["settings"][name] for name in ("orthogonality", "max_iter")] == [3, 3]
    assert np.count_nonzero(result.labels) == 70
    assert run("segment b.npy --settings s.json --method kmeans") == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "how many clusters"),
        ("-k 0", "n_clusters must be"),
        ("-k 2 --method palm --max-iter many", "max_iter must be a whole number"),
        ("-k 2 --method kmeans --orthogonality 2", "has no option --orthogonality"),
        ("-k 2 --bin-width 2", "without --reduction bins"),
        ("-k 2 --export scores", "--truth"),
        ("-k 2 --settings gone.json", "gone.json"),
        ("-k 2 -o b.npy", "cannot be made"),
    ],
)
def test_a_wrong_command_is_refused_before_any_work(capsys, options, cause):
    assert run(f"segment a.npy -o out {options}") == 2
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.parametrize("sigterm", [False, True])
def test_ctrl_c_or_a_batch_system_keeps_what_is_finished(monkeypatch, capsys, sigterm):
    def interrupted(cube, **arguments):
        if cube.path.name == "b.npy" and sigterm:
            signal.raise_signal(signal.SIGTERM)
        elif cube.path.name == "b.npy":
            raise KeyboardInterrupt
        return onmf.segment(cube, **arguments)

    monkeypatch.setattr(segment, "segment", interrupted)
    before = signal.getsignal(signal.SIGTERM)
    assert run(f"segment a.npy b.npy {QUICK}") == 130
    assert signal.getsignal(signal.SIGTERM) == before
    assert summary()["status"].tolist() == ["ok", "not run"]
    assert "interrupted" in capsys.readouterr().err

    monkeypatch.setattr(segment, "segment", onmf.segment)
    written = Path("out/a.onmf").stat().st_mtime_ns
    Path("day2").mkdir()
    assert run(f"segment {shutil.copy('b.npy', 'day2/a.npy')} {QUICK}") == 2  # another file
    assert run(f"segment a.npy b.npy {QUICK} -k 3") == 2
    assert run(f"segment a.npy b.npy {QUICK} --export tiff") == 0
    assert Path("out/a.onmf").stat().st_mtime_ns == written and Path("out/a-labels.tif").exists()
    assert summary("summary-2")["pixels"].tolist() == [80, 80] and not [*Path("out").glob(".*")]


def test_after_a_failure_only_what_failed_or_changed_is_done_again():
    assert run(f"segment a.npy b.npy c.npy {QUICK}") == 1
    shutil.copy("a.npy", "c.npy")
    np.save("b.npy", np.load("b.npy")[:6])
    assert run(f"segment a.npy b.npy c.npy {QUICK}") == 0
    kept = summary("summary-2")["notes"].fillna("").str.contains("earlier run")
    assert kept.tolist() == [True, False, False]
    assert onmf.load_result("out/b.onmf").labels.shape == (6, 10)


def test_a_remedy_is_given_as_options_that_the_command_takes():
    def advice(**options):
        return in_options(onmf.Diagnostic("x", "note", "Odd.", (), onmf.Remedy("Try", options)))

    text = advice(transform="sqrt", excluded=[(1, 2), (4, 5)], exact=False)
    parsed = vars(build_parser().parse_args(["segment", "a", *text.split("Try: ")[1].split()]))
    assert (parsed["recipe.excluded"], parsed["run.exact"]) == ([[1, 2], [4, 5]], False)
    assert parsed["recipe.transform"] == "sqrt" and advice(leave_unlike=True) == "Odd."


@pytest.mark.parametrize(
    "option",
    ["-k", "--seed", "--smoothing", "--max-iter", "--ms-level", "--imzml-bin-width", "--max-peaks"],
)
def test_a_number_of_400_digits_is_refused_in_words(option, capsys):
    assert run(f"segment a.npy {QUICK} {option} {'9' * 400}") in (1, 2)
    assert "Unexpected" not in capsys.readouterr().err


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(f"segment a.npy {QUICK}")
    assert "[1/1] a.npy" in capsys.readouterr().err
    run(f"segment b.npy {QUICK} --quiet")
    assert capsys.readouterr() == ("", "")


def test_info_describes_cubes_and_results(capsys):
    run(f"segment a.npy {QUICK}")
    assert run("info a.npy gone.onmf out/a.onmf") == 1
    printed = capsys.readouterr()
    for text in "8 x 10", "40, channel 0 to 39", "float64, dense", "Cluster 2: 32 pixels":
        assert text in printed.out
    assert "gone.onmf" in printed.err


def test_the_help_lists_the_settings_of_methods_and_recipe(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["segment", "--help"])
    assert {"--orthogonality", "--hotspot-percentile"} <= set(capsys.readouterr().out.split())


def test_it_runs_where_qt_and_napari_cannot_be_imported():
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["napari", "qtpy", "PyQt6", "PySide6", "magicgui"]))
from napari_onmf.cli import main
sys.exit(main("segment a.npy {QUICK} --channel-axis 2 --report --export png geojson".split()))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    assert Path("out/a.html").exists()


def test_a_scheduler_streams_one_file_and_takes_many_as_tasks():
    distributed = pytest.importorskip("distributed")
    Path("bad.npy").write_bytes(b"not an array")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        tasks = cluster.scheduler.task_prefixes
        options = f"{QUICK} --transform sqrt --overwrite --scheduler {cluster.scheduler_address}"
        assert run(f"segment a.npy {options}") == 0
        assert any("read_and_apply" in name for name in tasks)
        assert "run" not in tasks
        np.testing.assert_array_equal(onmf.load_result("out/a.onmf").labels, TRUTH)
        assert run(f"segment a.npy bad.npy b.npy {options}") == 1
        assert "run" in tasks
    assert summary()["status"].tolist() == ["ok", "failed", "ok"]
    np.testing.assert_array_equal(onmf.load_result("out/b.onmf").labels, TRUTH)


def test_advice_names_the_options_of_the_command(tmp_path, capsys):
    imzml = write_imzml(tmp_path, spectra_of(counts()))
    assert main(["info", str(imzml), "--imzml-bin-width", "0"]) == 1
    assert "--imzml-bin-width must be" in capsys.readouterr().err
    np.savez("two.npz", one=np.ones((8, 10, 9)), other=np.ones((8, 10, 9)))
    np.save("stack.npy", np.ones((5, 8, 8)))
    assert main(["info", "two.npz", "stack.npy"]) == 1
    errors = capsys.readouterr().err
    assert "with --variable one or other." in errors
    assert "with --channel-axis 2 or 1 or 0." in errors
    assert run(f"segment a.npy {QUICK} --truth two.npz") == 1
    assert "--variable" not in capsys.readouterr().err  # it would pick the cube, not the truth


def test_a_wildcard_over_pairs_segments_each_once(tmp_path):
    (study := tmp_path / "study").mkdir()
    write_imzml(study, spectra_of(counts()))
    write_envi(study, counts())
    assert run(f"segment study/* {QUICK}") == 0
    assert sorted(Path(name).suffix for name in summary().index) == [".hdr", ".imzML"]


def test_a_wildcard_over_a_scils_pair_segments_it_once(tmp_path):
    (study := tmp_path / "study").mkdir()
    spots = range(TRUTH.size)
    rows = [f"{spot};{spot % 10 * 50};{spot // 10 * 50}" for spot in spots]
    (study / "spots.csv").write_text("\n".join(["Spot index;x;y", *rows]))
    table = pd.DataFrame(np.load("a.npy").reshape(80, 40).T, index=np.arange(40) + 500.5)
    table.columns = [f"Spot {spot + 1}" for spot in spots]
    table.to_csv(study / "spectra.csv", sep=";", index_label="m/z")
    assert main(f"segment study/* {QUICK}".split()) == 0
    assert [Path(name).name for name in summary().index] == ["spectra.csv"]
    assert main(f"segment study/spots.csv {QUICK}".split()) == 0
    assert Path("out/spots.onmf").exists()
