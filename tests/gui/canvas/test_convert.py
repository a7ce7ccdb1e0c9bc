"""Real napari layers, turned back into cubes and masks."""

import numpy as np
import pytest
from napari.layers import Image, Labels, Layer, Points, Shapes

import napari_onmf as onmf
from napari_onmf.core.convert import as_cube, as_label_image
from napari_onmf.core.geometry import Geometry
from napari_onmf.gui.canvas.layers import cube_layer, labels_layer

GRID, FIFTY = (6, 8), Geometry(pixel_size=(50.0, 50.0))
PATTERN = np.arange(48).reshape(GRID)


def test_a_cubes_layer_gives_the_cube_back_until_its_values_are_replaced(section):
    layer = Layer.create(*cube_layer(section.cube))
    cube = as_cube(layer)
    assert (cube.source, cube.pixel_size) == (section.cube.source, (50, 50))
    layer.data = np.ones(layer.data.shape)
    edited = as_cube(layer)
    assert (edited.to_array() == 1).all()
    np.testing.assert_array_equal(edited.axis, section.cube.axis)


def test_channels_are_on_the_slider_or_are_the_colours():
    array = np.random.default_rng(0).random((5, 6, 3))
    assert as_cube(Image(array, rgb=False)).shape == (6, 3, 5)
    assert as_cube(Image(array, rgb=True)).shape == (5, 6, 3)
    assert as_cube(Image(array, rgb=False), channel_axis=1).shape == (5, 3, 6)
    with pytest.raises(onmf.InputError, match="not an Image layer"):
        as_cube(Points())


def test_a_derived_layer_lies_where_a_moved_and_turned_source_lies():
    source = Image(
        np.ones((5, *GRID)), scale=(1, 2, 3), translate=(0, 7, -4), units=("px", "mm", "mm")
    )
    source.rotate = [[1, 0, 0], [0, 0.8, -0.6], [0, 0.6, 0.8]]
    source.affine = [[1, 0, 0, 0], [0, 0, 1, 5], [0, 1, 0, 9], [0, 0, 0, 1]]
    cube = as_cube(source)
    derived = Layer.create(*labels_layer(PATTERN, cube.geometry))
    for pixel in (0, 0), (5, 2), (1, 7):
        np.testing.assert_allclose(
            derived.data_to_world(pixel), source.data_to_world((0, *pixel))[1:]
        )
    assert derived.units == source.units[1:]
    np.testing.assert_allclose(cube.pixel_size, (2000, 3000))
    np.testing.assert_array_equal(as_label_image(derived, GRID, cube.geometry), PATTERN)


def test_a_finer_layer_is_sampled_at_pixel_centres():
    fine = np.zeros((30, 40), int)
    fine[2::5, 2::5] = PATTERN  # only the middle of each coarse pixel is marked
    layer = Labels(fine, scale=(10, 10), translate=(-20, -20), units="um")
    np.testing.assert_array_equal(as_label_image(layer, GRID, FIFTY), PATTERN)


def test_a_layer_in_other_units_is_converted():
    layer = Labels(PATTERN[2:], scale=(0.05, 0.05), translate=(0.1, 0), units="mm")
    image = as_label_image(layer, GRID, FIFTY)
    np.testing.assert_array_equal(image[2:], PATTERN[2:])
    assert not image[:2].any()


def test_a_stroke_on_any_channel_counts():
    strokes = np.zeros((9, *GRID), int)
    strokes[4, 1, 2] = strokes[7, 3, 3] = 1
    image = as_label_image(Labels(strokes, scale=(1, 50, 50)), GRID, FIFTY)
    assert np.argwhere(image).tolist() == [[1, 2], [3, 3]]


def test_shapes_are_drawn_where_they_lie_in_the_viewer():
    layer = Shapes([[[25, 75], [125, 225]]], shape_type="rectangle")
    layer.add_lines([[[0, 0], [250, 0]]])
    expected = np.zeros(GRID, int)
    expected[1:3, 2:5] = 1
    np.testing.assert_array_equal(as_label_image(layer, GRID, FIFTY), expected)


@pytest.mark.parametrize(
    ("options", "cause"), [({}, "no transform"), ({"translate": (9000, 0)}, "does not overlap")]
)
def test_labels_that_do_not_fit_are_never_stretched(options, cause):
    with pytest.raises(onmf.InputError, match=cause):
        as_label_image(Labels(np.ones((12, 16), int), **options), GRID, FIFTY)
