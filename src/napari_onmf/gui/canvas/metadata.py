"""What the plugin keeps in a layer's ``metadata``, and telling layers apart by it."""

from napari.layers import Image, Layer

RESULT_KEY = "onmf_result"
"""On a Labels layer: the Segmentation that it shows."""
SOURCE_KEY = "onmf_source"
"""On a result's layer: the Cube that was segmented, where it is at hand."""
TRUTH_KEY = "onmf_truth"
"""On a Labels layer: the Annotation that has its classes' names and colours."""
STAIN_KEY = "onmf_stain"
"""On an Image layer: the Stain that it shows."""
DERIVED_KEY = "onmf_derived"
"""On an image that was computed from a cube, and so is neither a cube nor a stain."""
COLORBAR_KEY = "onmf_colorbar"
"""On a derived image: whether it starts with its colour bar on the canvas."""
OPENED_KEY = "onmf_opened"
"""On a layer that a file or a sample has brought, until the workbench has opened for it."""
FILE_KEY = "onmf_file"
"""On a result's layer: the file that was dropped, until the study has taken it in."""


def holds_spectra(layer: Layer) -> bool:
    """Return whether a layer can be segmented."""
    plain = isinstance(layer, Image) and DERIVED_KEY not in layer.metadata
    return plain and layer.ndim + layer.rgb in (3, 4)


def is_picture(layer: Layer) -> bool:
    """Return whether a layer could be a stain."""
    return isinstance(layer, Image) and layer.ndim == 2 and DERIVED_KEY not in layer.metadata
