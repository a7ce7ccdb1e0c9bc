"""From a dropped file to a saved study, by clicks alone, and back in a new viewer."""

import napari
import numpy as np
import pytest
from qtpy.QtWidgets import QDockWidget

from tests.gui.user import User, cells
from tests.io.cube_files import write_imzml


@pytest.fixture(params=["simulated", "bladder"])
def files(request, pytestconfig, tmp_path):
    """A cube, its stain and its annotation, and the least agreement to expect."""
    if request.param == "simulated":
        names = "section.imzML", "stain.png", "truth.png"
        return *(pytestconfig.rootpath / "sample_data" / f"simulated_{n}" for n in names), 0.6
    scene, folder = map(request.getfixturevalue, ("bladder", "real_data"))
    pixels = np.ndindex(scene["truth"].shape)
    spectra = [((c + 1, r + 1), scene["axis"], scene["cube"][r, c]) for r, c in pixels]
    names = "stain.tif", "joint_tissue_masks.png"
    return write_imzml(tmp_path, spectra), *(folder / "tissue/bladder" / n for n in names), 0.35


def on_show(user):
    bench, layers = user.bench, user.viewer.layers
    placed = [x for x in layers if x is not user.layer("outlines")]  # those follow the zoom
    return {
        "layers": [(layer.name, layer.visible) for layer in layers],
        "places": [layer.extent.world[:, -2:].round(3).tolist() for layer in placed],
        "pixels": [np.asarray(layer.data) for layer in placed if layer.ndim == 2],
        "tables": [cells(bench.regions.table), cells(bench.pages["Score"].scores)],
        "regions": [user.study[0].result.colors, bench.regions.table.selected_keys()],
        "texts": [user.caption, bench.pages["Stain"].verdict.text()],
        "settings": bench.pages["Segment"].form.arguments(),
    }


@pytest.mark.usefixtures("drawn")
def test_open_segment_align_score_name_marker_save_and_reopen(
    user, files, tmp_path, qtbot, monkeypatch
):
    cube, stain, truth, least = files
    user.drop(cube)
    bench = user.bench
    assert user.layer("overview").visible and list(bench.spectrum.plot.curves) == ["mean"]

    user.click(bench.turn_to("Segment").run_button)
    regions = user.layer("regions")
    assert regions.data.max() == 5

    page = user.page("Stain")
    user.will_choose(stain)
    user.click(page.open_button)
    user.click(page.register_button)
    assert user.study[0].alignment.dice > 0.95
    assert user.visible()[-3].startswith(stain.stem)
    assert user.visible()[-2:] == [regions.name, user.layer("outlines").name]

    page = user.page("Score")
    user.will_choose(truth)
    user.click(page.load_button)
    assert float(dict(row[:2] for row in cells(page.scores))["Adjusted Rand index"]) > least
    assert user.visible()[-2:] == [truth.stem, regions.name]  # the truth does not cover them

    user.click_row(bench.regions.table, 2)
    user.name_region("lining")
    user.click_row(bench.regions.table, 2, column=3)
    _, name, _, marker = cells(bench.regions.table)[2]
    assert (name, user.caption) == ("lining", f"m/z {marker} (TIC-normalised)")
    image, labels = user.layer("ion").data, regions.data
    assert image[labels == 3].mean() > 1.3 * image[(labels != 3) & (labels > 0)].mean()

    user.will_choose(tmp_path / "work")
    user.click(bench.save_button)
    assert 1 + user.clicks <= 15  # with the drop
    ours = [dock for dock in user.window.findChildren(QDockWidget) if "onmf" in dock.windowTitle()]
    assert len([dock for dock in ours if dock.isVisible()]) == 1

    viewer = napari.Viewer()
    try:
        later = User(viewer, qtbot, monkeypatch)
        later.drop(tmp_path / "work.onmf-study")
        np.testing.assert_equal(on_show(later), on_show(user))
    finally:
        viewer.close()
