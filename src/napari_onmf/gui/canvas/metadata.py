"""What the plugin keeps in a layer's ``metadata``, and telling layers apart by it."""

from typing import Any

from napari.layers import Image, Labels, Layer, Shapes
from napari.viewer import Viewer

from napari_onmf.cube.convert import CUBE_KEY, as_cube
from napari_onmf.cube.cube import Cube
from napari_onmf.cube.recipe import Recipe
from napari_onmf.errors import InputError
from napari_onmf.pipeline.segmentation import Segmentation

RESULT_KEY = "onmf_result"
"""On a Labels layer: the Segmentation that it shows."""
SOURCE_KEY = "onmf_source"
"""On a result's layer: the Cube that was segmented, where it is at hand."""
RUNNING_KEY = "onmf_running"
"""On a result's layer while it shows the labels of an unfinished run."""
TRUTH_KEY = "onmf_truth"
"""On a Labels layer: the Annotation that has its classes' names and colours."""
RECIPE_KEY = "onmf_recipe"
"""On a cube's layer: the Recipe that it is segmented with."""
STAIN_KEY = "onmf_stain"
"""On an Image layer: the Stain that it shows."""
ALIGNMENT_KEY = "onmf_alignment"
"""On a cube's layer: how a stain lies on it, which its next results take over."""
MASK_OF_KEY = "onmf_mask_of"
"""On a tissue mask: the ``unique_id`` of the cube's layer."""
UNDO_KEY = "onmf_undo"
"""On a result's layer: the results from before each merge, split and renaming."""
ROLE_KEY = "onmf_role"
"""On a layer that a widget makes and later updates, such as the ion image: what it is."""

NO_CUBE = "Open a cube first: drop its file on napari, or use File > Open Sample."
NO_RESULT = "Segment a cube first, or open a saved .onmf result."


def holds_spectra(layer: Layer) -> bool:
    """Return whether a layer can be segmented."""
    if not isinstance(layer, Image) or STAIN_KEY in layer.metadata or ROLE_KEY in layer.metadata:
        return False
    return layer.ndim + layer.rgb in (3, 4)


def is_cube(layer: Layer) -> bool:
    """Return whether a layer is likelier to be a cube than a photograph."""
    return holds_spectra(layer) and not layer.rgb


def is_result(layer: Layer) -> bool:
    """Return whether a layer shows a Segmentation."""
    return isinstance(layer, Labels) and RESULT_KEY in layer.metadata


def marks_regions(layer: Layer) -> bool:
    """Return whether a layer can be a mask or an annotation."""
    return isinstance(layer, Labels | Shapes)


def update_metadata(layer: Layer, entries: dict[str, Any]) -> None:
    """Change entries through the setter, which tells the other widgets."""
    layer.metadata = {**layer.metadata, **entries}


def recipe_of(layer: Layer | None) -> Recipe:
    """Return the preprocessing that is set for a layer."""
    return Recipe() if layer is None else layer.metadata.get(RECIPE_KEY, Recipe())


def find_role(viewer: Viewer, role: str) -> Any:
    """Return the layer that has this role, or None."""
    return next((layer for layer in viewer.layers if layer.metadata.get(ROLE_KEY) == role), None)


def detected_mask(viewer: Viewer, cube: Layer) -> Layer | None:
    """Return the topmost tissue mask that was detected for a cube's layer, or None."""
    stack = reversed(viewer.layers)
    return next((mask for mask in stack if mask.metadata.get(MASK_OF_KEY) == cube.unique_id), None)


def find_source_layer(viewer: Viewer, result: Segmentation) -> Image | None:
    """Return the layer of the cube that a result came from: same shape, and same file or name."""
    by_name = None
    for layer in filter(holds_spectra, viewer.layers):
        cube = as_cube(layer)
        if list(cube.shape) != list(result.source.get("shape", ())):
            continue
        same_file = cube.path is not None and str(cube.path) == result.source.get("path")
        known = layer.metadata.get(CUBE_KEY, cube)
        if same_file and layer.name == result.source.get("name"):
            return layer
        if same_file or (by_name is None and result.source.get("name") in (layer.name, known.name)):
            by_name = layer
    return by_name


def source_of(viewer: Viewer, layer: Labels) -> Cube | None:
    """Return the cube behind a result's layer. One that was opened after the result counts too."""
    if layer.metadata.get(SOURCE_KEY) is None:
        found = find_source_layer(viewer, layer.metadata[RESULT_KEY])
        layer.metadata[SOURCE_KEY] = None if found is None else as_cube(found)
    return layer.metadata[SOURCE_KEY]


def require_source(viewer: Viewer, layer: Labels) -> Cube:
    """Return the cube behind a result's layer, or raise `InputError` with what to open."""
    cube = source_of(viewer, layer)
    if cube is None:
        raise missing_source(layer.metadata[RESULT_KEY])
    return cube


def missing_source(result: Segmentation) -> InputError:
    """Return the error for work that needs a result's spectra when they are not open."""
    name = result.source.get("name", "the cube")
    return InputError(f"This needs the spectra. Open the cube as a layer named '{name}'.")
