import json

import numpy as np
import pytest
from PIL import Image

from napari_onmf.gui.canvas.metadata import RESULT_KEY
from tests.gui.user import cells, message


@pytest.fixture
def widget(user, clusters, section, tmp_path):
    Image.fromarray(section.stain[:, ::-1]).save(tmp_path / "mirrored.png")
    widget = user.open("Histology")
    user.will_choose(tmp_path / "mirrored.png")
    user.click(widget.open_button)
    return widget


def on_stain(section, pixel):
    row, col = (np.linalg.inv(section.stain_to_grid) @ [*pixel, 1])[:2]
    return row, section.stain.shape[1] - 1 - col


def test_landmarks_align_and_carry_outlines_out_and_back(user, widget, clusters, section, tmp_path):
    stain = widget.stain.value
    user.click(widget.place_button)
    points = user.viewer.layers.selection.active
    for pixel in (5, 8), (30, 6), (22, 40), (8, 35):
        for world in clusters.data_to_world(pixel), stain.data_to_world(on_stain(section, pixel)):
            points.add(points.world_to_data(world))
    assert points.features["pair"].tolist() == [1, 1, 2, 2, 3, 3, 4, 4]
    user.click(widget.fit_button)
    np.testing.assert_allclose(
        stain.data_to_world(on_stain(section, (17, 3))), (850, 150), atol=0.1
    )
    assert widget.errors.horizontalHeaderItem(1).text() == "error (µm)"
    assert [error for _, error in cells(widget.errors)] == 4 * ["0.0"]
    assert "mirrored" in message(widget)

    user.will_choose(tmp_path / "outlines.geojson")
    user.click(widget.export_button)
    assert len(json.loads((tmp_path / "outlines.geojson").read_text())["features"]) == 6
    user.click(widget.import_button)
    np.testing.assert_array_equal(user.viewer.layers["outlines"].data, clusters.data)


def test_a_stain_that_is_moved_by_hand_is_aligned_so(user, widget, clusters):
    user.click(widget.export_button)
    assert message(widget).startswith("Align the stain first")
    widget.stain.value.affine = [[10, 0, 100], [0, 10, 0], [0, 0, 1]]
    user.settle()
    matrix = clusters.metadata[RESULT_KEY].alignment["matrix"]
    np.testing.assert_allclose(matrix, [[0.2, 0, 2], [0, 0.2, 0], [0, 0, 1]])


def test_views_never_change_the_labels(user, widget, clusters):
    view, whole, layers = widget.overlay, clusters.data.copy(), user.viewer.layers
    view.view.value = "swipe"
    assert not clusters.visible
    np.testing.assert_array_equal(layers[-1].data, whole * (np.arange(47) < 23.5))
    view.view.value, view.alone.value = "checkerboard", 1
    assert set(np.unique(layers[-1].data)) == {0, 1}
    assert 0.3 < layers[-1].data.sum() / (whole == 1).sum() < 0.7
    view.view.value, view.opacity.value = "outlines", 40
    user.settle()
    assert (clusters.visible, clusters.contour, clusters.opacity, len(layers)) == (True, 1, 0.4, 3)
    assert (clusters.show_selected_label, clusters.selected_label) == (True, 1)
    np.testing.assert_array_equal(clusters.data, whole)
