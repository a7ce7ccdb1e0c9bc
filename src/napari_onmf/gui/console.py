"""The public functions that take a viewer."""

from napari.layers import Layer
from napari.viewer import Viewer

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.session import Session
from napari_onmf.study.study import Study


def get_study(viewer: Viewer) -> Study:
    """Return the study that a viewer shows, with every edit of its layers so far.

    Parameters
    ----------
    viewer : napari.Viewer
        One that has no study yet is given an empty one.

    Returns
    -------
    Study
        The layers and the workbench follow whatever is done to it.
    """
    session = Session.of(viewer)
    session.flush()
    return session.study


def add_to_viewer(
    viewer: Viewer,
    result: Segmentation | Cube | Study,
    *,
    name: str | None = None,
    memberships: bool = False,
    confidence: bool = False,
) -> Layer:
    """Show a result, a cube or a whole study in napari.

    Parameters
    ----------
    viewer : napari.Viewer
        Where to show it.
    result : Segmentation, Cube or Study
        A result becomes a Labels layer on top of its cube. A cube becomes an Image layer whose
        slider runs over the channels. Both join the viewer's study. A study takes its place.
    name : str, optional
        The layer's name.
    memberships, confidence : bool
        Also add an Image layer for each cluster's memberships, or one for the confidence.

    Returns
    -------
    napari.layers.Layer
        The Labels layer, or the cube's layer; for a study, the active layer.
    """
    session = Session.of(viewer)
    if isinstance(result, Study):
        session.set_study(result)
        return session.viewer.layers.selection.active
    if isinstance(result, Cube):
        described = layers.cube_layer(result, name)
    elif isinstance(result, Segmentation):
        described = layers.result_layer(result, name=name)
    else:
        raise InputError(
            f"add_to_viewer shows a Segmentation, a Cube or a Study, not a {type(result).__name__}."
        )
    layer = layers.add_layer(session.viewer, described)
    session.flush()
    if isinstance(result, Segmentation):
        placed = session.require_section().require_run().result
        extras = layers.membership_layers(placed) if memberships else []
        for extra in [*extras, *([layers.confidence_layer(placed)] if confidence else [])]:
            layers.add_layer(session.viewer, extra)
    return layer
