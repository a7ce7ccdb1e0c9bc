import numpy as np
import pytest

import napari_onmf as onmf
from tests.study.cohorts import microarray


def slide(tilt=0.0, moved=(), lost=(), cracked=(), pitch=14):
    """Return 4 x 8 cores, each of whose pixels holds 10 times its row plus its column, from 1."""
    y, x = np.indices((130, 150))
    cos, sin = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
    array = np.zeros((*y.shape, 2), np.float32)
    for row, col in np.ndindex(4, 8):
        name = f"{'ABCD'[row]}{col + 1}"
        down, across = pitch * (row - 1.5), pitch * (col - 3.5 + 0.45 * (name in moved))
        dy, dx = y - 65 - cos * down - sin * across, x - 75 + sin * down - cos * across
        inside = (np.hypot(dy, dx) <= (2.5 if name in moved else 4.5)) & (name not in lost)
        if name in cracked:
            inside &= np.abs(dx) > 0.9
        array[inside] = 10 * (row + 1) + col + 1
    return array


def misnamed(cores):
    names = {core.name.split()[-1]: core.to_array()[core.mask] for core in cores}
    right = {name: 10 * ("ABCD".index(name[0]) + 1) + int(name[1:]) for name in names}
    return [name for name, values in names.items() if (values != right[name]).any()]


@pytest.mark.parametrize("tilt", [0, 4, -9, 20])
def test_cores_keep_their_names_when_tilted_lost_or_cracked(tilt):
    cores = onmf.split_sections(slide(tilt, lost=["A1", "C4"], cracked=["B2", "D8"]))
    assert len(cores) == 30 and misnamed(cores) == []
    assert not any(note.startswith("Warning") for core in cores for note in core.notes)


def test_the_cores_beyond_a_lost_column_are_uncertain():
    cores = onmf.split_sections(slide(lost=[f"{row}6" for row in "ABCD"]))
    uncertain = {core.name[-1] for core in cores if any("uncertain" in n for n in core.notes)}
    assert misnamed(cores) == [] and uncertain == {"7", "8"}


def test_a_core_off_the_grid_is_marked_in_a_study_and_refused_in_a_sheet(tmp_path):
    np.savez(tmp_path / "t.npz", cube=slide(4, moved=["B3"], lost=["B4"]), axis=[1, 2])
    study = onmf.Study()
    study.add_section(tmp_path / "t.npz")
    assert [core.name for core in study.split_section() if "?" in core.name] == ["t B3?"]
    (tmp_path / "sheet.csv").write_text("file,core\nt.npz,B2\nt.npz,B3\n")
    study = onmf.load_study(tmp_path / "sheet.csv")
    assert [section.name for section in study] == ["t B2"]
    assert "'t B3' was left out. The name of core B3 is uncertain" in study.notes[0]


def test_cores_keep_their_part_of_the_annotation():
    array, study = slide(), onmf.Study()
    study.add_section(array, channel_axis=2)
    study.set_truth(array[..., 0].astype(int))
    for core in study.split_section():
        np.testing.assert_array_equal(core.truth.labels, core.cube.to_array()[..., 0])


@pytest.mark.parametrize("slide", [0, 1])
def test_a_microarray_splits_into_cores_that_are_one_batch(slide):
    array, truth = microarray()
    matrix = np.random.default_rng(0).poisson(slide * 40.0 * (np.arange(60) < 5), array.shape)
    whole = onmf.Cube.from_array(np.where(truth[..., None], array, matrix), name="t", pixel_size=20)
    cores = onmf.split_sections(whole)
    assert [core.name for core in cores] == ["t A1", "t A2", "t A3", "t B1", "t B3"]
    row, col = (cores[4].geometry.to_world(2) @ [6, 6, 1])[:2] / 20
    np.testing.assert_array_equal(cores[4].spectrum(6, 6), array[int(row), int(col)])
    results = onmf.segment_together(cores, 2)
    assert [np.median(r.labels[r.labels > 0]) for r in results] == [2, 1, 2, 1, 1]
    assert results[0].gains is None
    with pytest.raises(onmf.InputError, match="in 1 piece,"):
        onmf.split_sections(cores[0])
