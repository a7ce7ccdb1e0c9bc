"""Cubes, results and annotations as napari layers."""

from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
from napari.layers import Labels, Layer
from napari.utils import Colormap, DirectLabelColormap
from napari.viewer import Viewer

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.convert import CUBE_KEY
from napari_onmf.core.cube import Cube
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.results.segmentation import Segmentation, cluster_color
from napari_onmf.core.stains.stain import Stain
from napari_onmf.core.vocabulary import vocabulary
from napari_onmf.gui.canvas.channel import (
    CONTRAST_KEY,
    OPENING_KEY,
    contrast_limits,
    informative_channel,
)
from napari_onmf.gui.canvas.metadata import (
    DERIVED_KEY,
    RESULT_KEY,
    SOURCE_KEY,
    STAIN_KEY,
    TRUTH_KEY,
)
from napari_onmf.study.regions import spare_colors

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

_SPARE_COLORS = 16  # for clusters that the user paints in


def add_layer(viewer: Viewer, described: LayerData) -> Any:
    """Add a layer that one of this module's functions has described."""
    return viewer.add_layer(Layer.create(*described))


def cube_layer(cube: Cube, name: str | None = None) -> LayerData:
    """Describe a cube's Image layer. This reads from the cube, so call it in a worker."""
    channel = informative_channel(cube.shown)
    for shown in (0, (cube.shown.n_channels - 1) // 2):
        cube.layer_data[shown]  # napari slices at these as it adds the layer, so read them ahead
    limits = contrast_limits(cube.layer_data[channel])
    options = {
        "name": name or cube.name,
        "rgb": False,
        "multiscale": False,
        "contrast_limits": limits,
        **cube_transform(cube.geometry, cube.mask.ndim),
        "axis_labels": (vocabulary(cube.modality).channel, *("z", "y", "x")[-cube.mask.ndim :]),
        "metadata": {CUBE_KEY: cube, OPENING_KEY: channel, CONTRAST_KEY: (channel, limits)},
    }
    return cube.layer_data, options, "image"


def cube_transform(geometry: Geometry, ndim: int) -> dict[str, Any]:
    """Return the transform of a layer that has channels before the axes of a grid."""
    grid = geometry.layer_transform(ndim)
    affine = np.eye(ndim + 2)
    affine[1:, 1:] = grid["affine"]
    return {
        "scale": (1.0, *grid["scale"]),
        "translate": (0.0, *grid["translate"]),
        "affine": affine,
        "units": ("pixel", *grid["units"]),
    }


def stain_layer(stain: Stain, name: str, geometry: Geometry | None = None) -> LayerData:
    """Describe a stain's layer, in the units of a grid. The study says where it lies."""
    options = {
        "name": name,
        "rgb": stain.rgb,
        "multiscale": len(stain.levels) > 1,
        "units": (geometry or Geometry()).layer_transform(2)["units"][-2:],
        "metadata": {STAIN_KEY: stain},
    }
    return stain.levels if len(stain.levels) > 1 else stain.levels[0], options, "image"


def result_layer(
    result: Segmentation, cube: Cube | None = None, name: str | None = None
) -> LayerData:
    """Describe a result's Labels layer."""
    options = {
        "name": name or result_name(result.source.get("name", "cube")),
        "colormap": label_colors(dict(enumerate(result.colors, 1))),
        "features": class_names(dict(enumerate(result.names, 1))),
        "metadata": {RESULT_KEY: result, SOURCE_KEY: cube},
    }
    return labels_layer(result.labels, result.geometry, **options)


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
        features=class_names({label: truth.names.get(label, "") for label in classes}),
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
            colormap=Colormap(["black", color], name=color),  # a long name widens napari's dock
            blending="additive" if k else "translucent",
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
    )


def labels_layer(labels: np.ndarray, geometry: Geometry, **options: Any) -> LayerData:
    """Describe a Labels layer on a cube's grid. It gets a copy, which the brush may edit."""
    # For labels of more than 16 bits, napari stops for seconds to compile its colouring.
    narrow = labels.astype(np.min_scalar_type(int(labels.max())))
    return narrow, {**geometry.layer_transform(labels.ndim), **options}, "labels"


def image_layer(image: np.ndarray, geometry: Geometry, **options: Any) -> LayerData:
    """Describe an Image layer on a cube's grid."""
    defaults = {"rgb": False, "metadata": {DERIVED_KEY: True}}
    options.setdefault("contrast_limits", contrast_limits(image))
    return image, {**geometry.layer_transform(image.ndim), **defaults, **options}, "image"


def label_colors(
    colors: dict[int, str], chosen: Collection[int] = (), others: float = 1.0
) -> DirectLabelColormap:
    """Return a colormap with these colours, and those that the next few labels would be given.

    If some labels are ``chosen``, the rest of the known ones get the opacity ``others``.
    """
    last = max(colors, default=0)
    spare = zip(
        range(last + 1, last + 1 + _SPARE_COLORS), spare_colors([*colors.values()]), strict=False
    )
    faint = {k: f"{c}{round(255 * others):02x}" for k, c in colors.items() if k not in chosen}
    special: dict[Any, str] = {None: "gray", 0: "transparent"}
    return DirectLabelColormap(
        color_dict=special | dict(spare) | colors | (faint if chosen else {})
    )


def class_names(names: dict[int, str]) -> dict[str, list[Any]]:
    """Return the ``features`` by which napari's status bar names the label under the cursor."""
    return {"index": [0, *names], "name": ["", *names.values()]}
