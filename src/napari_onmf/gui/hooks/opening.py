"""From a cube's file or a saved result to layers, with the window kept alive meanwhile."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import napari
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication, QInputDialog, QLabel

import napari_onmf as onmf
from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.cube import Cube
from napari_onmf.errors import AmbiguousInputError, Cancelled, InputError
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.metadata import ALIGNMENT_KEY, RECIPE_KEY, STAIN_KEY, find_source_layer
from napari_onmf.gui.canvas.stain import stain_layer
from napari_onmf.gui.canvas.viewer import prepare_viewer
from napari_onmf.gui.hooks import RESULT_SUFFIX
from napari_onmf.gui.worker import notify, run_modally
from napari_onmf.pipeline.finish import describe_source
from napari_onmf.pipeline.segmentation import Segmentation

_NO_LAYERS: list[Any] = [(None,)]  # how a reader tells napari that it had nothing to add


@dataclass
class Opened:
    """Layers to add, and what the user should be told about them."""

    layers: list[layers.LayerData]
    notes: list[str] = field(default_factory=list)


def open_files(names: list[str]) -> list[Any]:
    """Return the layers of cubes and saved results."""
    found = []
    for path in map(Path, names):
        is_result = path.suffix.lower() == RESULT_SUFFIX
        found += present(partial(_open_result if is_result else _open_cube, path))
    return found or _NO_LAYERS


def present(open_something: Callable[[], Opened]) -> list[layers.LayerData]:
    """Return the layers that a function opens, and show its notes. Cancelling gives none."""
    if (viewer := napari.current_viewer()) is not None:
        prepare_viewer(viewer)
    try:
        opened = open_something()
    except Cancelled:
        return []
    if viewer is not None and not viewer.layers and len(opened.layers) > 1:
        QTimer.singleShot(0, viewer.reset_view)  # napari would fit the view to the first alone
    if opened.notes:
        notify(" ".join(opened.notes))
    return opened.layers


def _open_cube(path: Path) -> Opened:
    cube = _read_asking(path)

    def describe() -> Opened:
        from napari_onmf.io.annotations.truth import has_truth

        opened = Opened([layers.cube_layer(cube)], list(cube.notes))
        try:
            if has_truth(path):
                truth, name = onmf.read_truth(path, cube), f"{cube.name} truth"
                opened.layers.append(layers.truth_layer(truth, cube.geometry, name, visible=False))
        except InputError as error:
            opened.notes.append(f"The file's ground truth is not shown. {error}")
        return opened

    return run_modally(f"Opening {path.name}", describe)


def _read_asking(path: Path) -> Cube:
    """Read a cube, and put each doubt about it to the user."""
    answers: dict[str, Any] = {}
    while True:
        try:
            return run_modally(f"Opening {path.name}", lambda: onmf.read_cube(path, **answers))
        except AmbiguousInputError as doubt:
            if QApplication.instance() is None or doubt.argument in answers:
                raise
            answers.update(settle_doubt(doubt))


def settle_doubt(doubt: AmbiguousInputError) -> dict[str, Any]:
    """Ask the user, and return the keyword argument that they choose. It may raise `Cancelled`."""
    dialog = QInputDialog(QApplication.activeWindow())
    dialog.setWindowTitle("How should this file be read?")
    dialog.setComboBoxItems(list(doubt.choices))
    dialog.setLabelText(str(doubt))
    for label in dialog.findChildren(QLabel):
        label.setTextFormat(Qt.TextFormat.PlainText)
        label.setWordWrap(True)
    accepted, answer = dialog.exec(), dialog.textValue()
    dialog.deleteLater()
    if not accepted:
        raise Cancelled
    return {doubt.argument: doubt.choices[answer]}


def _open_result(path: Path) -> Opened:
    result: Segmentation = run_modally(f"Opening {path.name}", lambda: onmf.load_result(path))
    viewer = napari.current_viewer()
    source = None if viewer is None else find_source_layer(viewer, result)
    opened = Opened([])
    if source is not None:
        cube: Cube | None = as_cube(source)
        source.metadata.setdefault(ALIGNMENT_KEY, result.alignment)
    else:
        cube = _reopen_source(result, path, opened)
    if result.alignment and result.alignment.get("stain"):
        shown = [layer.metadata.get(STAIN_KEY) for layer in (viewer.layers if viewer else ())]
        if result.alignment["stain"] not in [str(stain.path) for stain in shown if stain]:
            _reopen_stain(result, path, opened)
    # A result is often named after its cube, and napari would call the second layer "name [1]".
    name = layers.result_name(path.stem) if path.stem == result.source.get("name") else path.stem
    opened.layers.append(layers.result_layer(result, cube, name))
    return opened


def _reopen_source(result: Segmentation, path: Path, opened: Opened) -> Cube | None:
    name = result.source.get("name", "cube")
    cause = "was not found"
    if (file := _locate(result.source.get("path"), path)) is not None:
        try:
            cube = replace(_read_asking(file), name=name, geometry=result.geometry)
            size = describe_source(cube)["bytes"]
            if list(cube.shape) == result.source["shape"] and result.source.get("bytes") in (
                size,
                None,
            ):
                described = run_modally(f"Opening {file.name}", lambda: layers.cube_layer(cube))
                kept = {RECIPE_KEY: result.recipe.forget(), ALIGNMENT_KEY: result.alignment}
                described[1]["metadata"].update(kept)
                opened.layers.append(described)
                return cube
            cause = f"is not what {file.name} holds now"
        except InputError as error:
            cause = f"could not be opened ({error})"
    opened.notes.append(
        f"The cube '{name}' {cause}. The clusters and their spectra are here. For markers and "
        "ion images, open the cube as well."
    )
    return None


def _reopen_stain(result: Segmentation, path: Path, opened: Opened) -> None:
    from napari_onmf.analysis.alignment.registration import Alignment

    assert result.alignment is not None
    recorded = str(result.alignment["stain"])
    try:
        matrix = Alignment.from_dict(result.alignment).matrix
        file = _locate(recorded, path)
        if file is None:
            raise InputError(f"There is no file {recorded}. Put it beside {path.name}.")
        stain = run_modally(f"Opening {file.name}", lambda: onmf.read_stain(file))
    except InputError as error:
        opened.notes.append(f"The stain is not shown. {error}")
        return
    result.alignment["stain"] = str(file)
    opened.layers.append(
        stain_layer(stain, file.stem, result.geometry, result.labels.shape, matrix)
    )


def _locate(recorded: str | None, result_file: Path) -> Path | None:
    """Return a file that a result names: where it was, or else beside the result."""
    if not recorded:
        return None
    nearby = result_file.absolute().parent / PureWindowsPath(recorded).name  # splits at / and \
    # A result from elsewhere must not make this computer call a server by naming a network path.
    remote = recorded.startswith(("\\\\", "//"))
    places = [nearby] if remote else [Path(recorded), nearby]
    return next((place for place in places if os.path.exists(place)), None)
