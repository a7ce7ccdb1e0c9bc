"""Cubes, results and annotations as napari layers."""

from typing import Any, TypeAlias

import numpy as np
from napari.layers import Labels, Layer
from napari.utils import Colormap, DirectLabelColormap
from napari.viewer import Viewer

from napari_onmf.cube.annotation import Annotation
from napari_onmf.cube.convert import CUBE_KEY
from napari_onmf.cube.cube import Cube
from napari_onmf.cube.geometry import Geometry
from napari_onmf.errors import InputError
from napari_onmf.gui.canvas.channel import (
    CONTRAST_KEY,
    OPENING_KEY,
    contrast_limits,
    informative_channel,
)
from napari_onmf.gui.canvas.metadata import (
    RESULT_KEY,
    ROLE_KEY,
    RUNNING_KEY,
    SOURCE_KEY,
    TRUTH_KEY,
    find_role,
    source_of,
    update_metadata,
)
from napari_onmf.gui.canvas.viewer import prepare_viewer
from napari_onmf.pipeline.segmentation import Segmentation, cluster_color

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

_SPARE_COLORS = 16  # for clusters that the user paints in


def add_to_viewer(
    viewer: Viewer,
    result: Segmentation | Cube,
    *,
    name: str | None = None,
    memberships: bool = False,
    confidence: bool = False,
) -> Layer:
    """Show a result, or a cube, in napari.

    Parameters
    ----------
    viewer : napari.Viewer
        Where to show it.
    result : Segmentation or Cube
        A result becomes a Labels layer on top of its cube. A cube becomes an Image layer whose
        slider runs over the channels.
    name : str, optional
        The layer's name.
    memberships, confidence : bool
        Also add an Image layer for each cluster's memberships, or one for the confidence.

    Returns
    -------
    napari.layers.Layer
        The Labels layer, or the cube's layer. The widgets work on it as on their own.
    """
    viewer = prepare_viewer(viewer)
    if isinstance(result, Cube):
        return add_layer(viewer, cube_layer(result, name))
    if not isinstance(result, Segmentation):
        raise InputError(
            f"add_to_viewer shows a Segmentation or a Cube, not a {type(result).__name__}."
        )
    layer = add_layer(viewer, result_layer(result, name=name))
    source_of(viewer, layer)
    for extra in membership_layers(result) if memberships else ():
        add_layer(viewer, extra)
    if confidence:
        add_layer(viewer, confidence_layer(result))
    return layer


def add_layer(viewer: Viewer, described: LayerData) -> Any:
    """Add a layer that one of this module's functions has described."""
    return viewer.add_layer(Layer.create(*described))


def show_layer(viewer: Viewer, role: str, described: LayerData) -> Any:
    """Add a layer, or put it in the place of the last one with this role, so that few pile up."""
    data, options, kind = described
    options = {**options, "metadata": {**options.get("metadata", {}), ROLE_KEY: role}}
    layer = find_role(viewer, role)
    if layer is not None and layer.ndim != data.ndim:
        viewer.layers.remove(layer)
        layer = None
    if layer is None:
        return add_layer(viewer, (data, options, kind))
    layer.data = data
    if "contrast_limits" in options:
        layer.contrast_limits_range = options["contrast_limits"]
    for name, value in options.items():
        if name != "rgb":
            setattr(layer, name, value)
    layer.visible = True
    raise_layer(viewer, layer)
    return layer


def raise_layer(viewer: Viewer, layer: Layer) -> None:
    """Put a layer on top of the others."""
    viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))


def remove_role(viewer: Viewer, role: str) -> None:
    """Remove the layers that have this role."""
    while (layer := find_role(viewer, role)) is not None:
        viewer.layers.remove(layer)


def cube_layer(cube: Cube, name: str | None = None) -> LayerData:
    """Describe a cube's Image layer. This reads from the cube, so call it in a worker."""
    channel = informative_channel(cube.shown)
    for shown in (0, (cube.shown.n_channels - 1) // 2):
        cube.layer_data[shown]  # napari slices at these as it adds the layer, so read them ahead
    limits = contrast_limits(cube.layer_data[channel])
    grid = cube.geometry.layer_transform(cube.mask.ndim)
    affine = np.eye(cube.mask.ndim + 2)
    affine[1:, 1:] = grid["affine"]
    options = {
        "name": name or cube.name,
        "rgb": False,
        "multiscale": False,
        "contrast_limits": limits,
        "scale": (1.0, *grid["scale"]),
        "translate": (0.0, *grid["translate"]),
        "affine": affine,
        "units": ("pixel", *grid["units"]),
        "axis_labels": ("channel", *("z", "y", "x")[-cube.mask.ndim :]),
        "metadata": {CUBE_KEY: cube, OPENING_KEY: channel, CONTRAST_KEY: (channel, limits)},
    }
    return cube.layer_data, options, "image"


def result_layer(
    result: Segmentation, cube: Cube | None = None, name: str | None = None
) -> LayerData:
    """Describe a result's Labels layer."""
    options = {
        "name": name or result_name(result.source.get("name", "cube")),
        "colormap": label_colors(dict(enumerate(result.colors, 1))),
        "features": _class_names(dict(enumerate(result.names, 1))),
        "metadata": {RESULT_KEY: result, SOURCE_KEY: cube},
    }
    return labels_layer(result.labels, result.geometry, **options)


def show_result(layer: Labels, result: Segmentation, cube: Cube | None = None) -> None:
    """Put another result on the same grid into a layer."""
    data, options, _ = result_layer(result)
    layer.metadata[RUNNING_KEY] = True  # so that no widget takes the new labels for brush strokes
    layer.data = data  # which also clears napari's record of strokes on the old labels
    set_colors(layer, options["colormap"])
    layer.features = options["features"]
    source = cube or layer.metadata.get(SOURCE_KEY)
    update_metadata(layer, {RESULT_KEY: result, SOURCE_KEY: source, RUNNING_KEY: False})


def set_colors(layer: Labels, colormap: DirectLabelColormap) -> None:
    """Recolour a layer. One that shows a single cluster goes on doing so."""
    alone = layer.show_selected_label
    layer.colormap = colormap
    if alone:
        layer.show_selected_label = True


def result_name(cube_name: str) -> str:
    """Return the name of the layer with a cube's clusters."""
    return f"{cube_name} clusters"


def truth_layer(truth: Annotation, geometry: Geometry, name: str, **options: Any) -> LayerData:
    """Describe an annotation's Labels layer."""
    classes = [int(label) for label in np.unique(truth.labels) if label]
    colors = {label: truth.colors.get(label) or cluster_color(label) for label in classes}
    return labels_layer(
        truth.labels,
        geometry,
        name=name,
        colormap=label_colors(colors),
        features=_class_names({label: truth.names.get(label, "") for label in classes}),
        metadata={TRUTH_KEY: truth},
        **options,
    )


def membership_layers(result: Segmentation) -> list[LayerData]:
    """Describe an Image layer for each cluster, in its colour. Together they add up like light."""
    return [
        image_layer(
            result.memberships[..., k],
            result.geometry,
            name=f"{name} membership",
            colormap=Colormap(["black", color], name=f"black to {color}"),
            blending="additive" if k else "translucent",
            metadata={ROLE_KEY: "membership"},
        )
        for k, (name, color) in enumerate(zip(result.names, result.colors, strict=True))
    ]


def confidence_layer(result: Segmentation) -> LayerData:
    """Describe the Image layer of a result's confidence."""
    return image_layer(
        result.confidence,
        result.geometry,
        name="confidence",
        colormap="magma",
        contrast_limits=(0, 1),
        metadata={ROLE_KEY: "confidence"},
    )


def labels_layer(labels: np.ndarray, geometry: Geometry, **options: Any) -> LayerData:
    """Describe a Labels layer on a cube's grid. It gets a copy, which the brush may edit."""
    # For labels of more than 16 bits, napari stops for seconds to compile its colouring.
    narrow = labels.astype(np.min_scalar_type(int(labels.max())))
    return narrow, {**geometry.layer_transform(labels.ndim), **options}, "labels"


def image_layer(image: np.ndarray, geometry: Geometry, **options: Any) -> LayerData:
    """Describe an Image layer on a cube's grid."""
    defaults = {"rgb": False, "contrast_limits": contrast_limits(image)}
    return image, {**geometry.layer_transform(image.ndim), **defaults, **options}, "image"


def label_colors(colors: dict[int, str]) -> DirectLabelColormap:
    """Return a colormap with these colours, and the default ones for the next few labels."""
    spare = {label: cluster_color(label) for label in range(1, len(colors) + _SPARE_COLORS + 1)}
    special: dict[Any, str] = {None: "gray", 0: "transparent"}
    return DirectLabelColormap(color_dict=special | spare | colors)


def _class_names(names: dict[int, str]) -> dict[str, list[Any]]:
    # napari shows these in the status bar, for the label under the cursor.
    return {"index": [0, *names], "name": ["", *names.values()]}
