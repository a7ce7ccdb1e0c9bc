"""From dropped files to sections and their parts, with the window kept alive meanwhile."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

import napari_onmf as onmf
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import AmbiguousInputError, Cancelled, InputError
from napari_onmf.core.fingerprint import content_fingerprint
from napari_onmf.core.peak_lists import PeakSource
from napari_onmf.gui.call import Call, function_call, study_call
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.layers import LayerData
from napari_onmf.gui.canvas.metadata import FILE_KEY, OPENED_KEY
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.hooks import RESULT_SUFFIX, SAVED_SUFFIXES, STUDY_SUFFIX
from napari_onmf.gui.hooks.saving import may_leave, may_replace_stain
from napari_onmf.gui.session import Session
from napari_onmf.gui.worker import notify, run_modally
from napari_onmf.io.annotations.truth import TRUTH_SUFFIXES, has_truth
from napari_onmf.io.cubes.read import is_cube_file
from napari_onmf.io.cubes.registry import format_of
from napari_onmf.io.sample_sheet import is_sample_sheet
from napari_onmf.io.stains.read import STAIN_SUFFIXES, list_scenes
from napari_onmf.molecules.feature_lists import LIST_SUFFIXES, is_feature_list
from napari_onmf.segmentation.overview import rough_overview
from napari_onmf.study.joining import join, section_of_result, source_link
from napari_onmf.study.links import FileLink, reopen
from napari_onmf.study.recovery import recover
from napari_onmf.study.section import Section
from napari_onmf.study.study import Study


@dataclass
class Opened:
    """Layers to add, which the session adopts, and what the user should be told about them."""

    layers: list[LayerData] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_files(paths: list[Path]) -> list[layers.LayerData]:
    """Open files for napari's reader hook, and return the layers that napari is to add."""
    viewer = napari.current_viewer()
    session, seen = None if viewer is None else Session.of(viewer), set[Path]()
    return [layer for path in paths for layer in present(partial(_open, path, session, seen))]


def open_in(session: Session, paths: Iterable[Path]) -> None:
    """Open files in a session: cubes first, then stains, then what may have been drawn on those."""

    def turn(path: Path) -> tuple[bool, bool]:
        whole = path.suffix.lower() in SAVED_SUFFIXES or is_cube_file(path) or is_sample_sheet(path)
        return not whole or is_feature_list(path), path.suffix.lower() not in STAIN_SUFFIXES

    seen = set[Path]()
    for path in sorted(paths, key=turn):
        for described in present(partial(_open, path.absolute(), session, seen)):
            layers.add_layer(session.viewer, described)
        session.flush()


def takes_drop(event: Any) -> list[Path]:
    """Return the dropped files if all are ours, so that napari need not ask for a reader."""
    paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
    known = (*SAVED_SUFFIXES, *STAIN_SUFFIXES, *TRUTH_SUFFIXES, *LIST_SUFFIXES)
    ours = all(path.suffix.lower() in known or is_cube_file(path) for path in paths)
    # With a key held, napari stacks the files or asks for the reader.
    return paths if ours and event.modifiers() == Qt.KeyboardModifier.NoModifier else []


def present(open_something: Callable[[], Opened]) -> list[layers.LayerData]:
    """Return the layers that a function opens, and show its notes. Cancelling gives none."""
    if (viewer := napari.current_viewer()) is not None:
        Session.of(viewer).flush()
    try:
        opened = open_something()
    except Cancelled:
        return []
    if opened.notes:
        notify(" ".join(opened.notes))
    for _, options, _ in opened.layers:
        options["metadata"][OPENED_KEY] = viewer is not None
    return opened.layers


def ask_for_missing(session: Session, sections: Iterable[Section]) -> None:
    """Ask for each file that these sections lack, until the user declines."""
    for section in sections:
        for part in ("cube", "stain"):
            problem = ""
            while (link := section.missing.get(part)) is not None:
                state = "has changed" if link.candidates(None) else "is missing"
                question = f"The {part} of '{section.name}' {state}: {link.path or 'no file'}"
                if not dialogs.ask(problem or question, "Locate…"):
                    return
                if path := dialogs.ask_to_open_one(f"Where is {link.name or section.name}?"):
                    call = study_call(session.study, "locate", path, section, part)
                    try:
                        run_modally(f"Opening {path.name}", partial(_warmly, call, session.study))
                        session.last_call = (call,)
                        session.workbench.say(" ".join(session.study.notes))
                    except InputError as error:
                        problem = str(error)
    session.flush()


def asking(stage: str, read: Callable[..., Any]) -> Any:
    """Return what ``read`` does, putting each ambiguity to the user as a keyword argument."""
    answers: dict[str, Any] = {}
    while True:
        try:
            return run_modally(stage, partial(read, **answers))
        except AmbiguousInputError as ambiguity:
            if QApplication.instance() is None or ambiguity.argument in answers:
                raise
            answers.update(dialogs.ask_how_to_read(ambiguity))


def ask_for_scene(path: Path) -> int | None:
    """Return the scene that the user chooses, if a slide has several. It may raise `Cancelled`."""
    scenes = run_modally(f"Opening {path.name}", partial(list_scenes, path))
    if len(scenes) < 2 or QApplication.instance() is None:
        return None
    choices = {f"Scene {n}: {rows:,} x {cols:,} pixels": n for n, (rows, cols) in scenes.items()}
    question = f"{path.name} holds {len(scenes)} scenes. Which shows this section?"
    return dialogs.ask_how_to_read(AmbiguousInputError(question, "scene", {**choices}))["scene"]


def _open(path: Path, session: Session | None, seen: set[Path]) -> Opened:
    suffix = path.suffix.lower()
    if suffix == STUDY_SUFFIX or is_sample_sheet(path):
        return _open_study(path, session)
    if suffix == RESULT_SUFFIX:
        return _open_result(path, session)
    if session is not None and session.section is not None and is_feature_list(path):
        return _open_features(path, session)
    if is_cube_file(path):
        try:
            return _open_cube(path, session, seen)
        except InputError as error:  # an array file may hold a mask and no cube
            with suppress(InputError):
                if (opened := _open_part(path, session)) is not None:
                    return opened
            raise error
    if (opened := _open_part(path, session)) is not None:
        return opened
    from napari_onmf.io.cubes.arrays.tiff import has_channel_pages

    # With no section to join, a few channels are more likely a cube than a fluorescent stain.
    if suffix in STAIN_SUFFIXES and not has_channel_pages(path):
        try:
            read = partial(onmf.read_stain, path, scene=ask_for_scene(path))
            stain = run_modally(f"Opening {path.name}", read)
            note = f"{path.name} is a picture. Open its cube too, and choose it there under Stain."
            return Opened([layers.stain_layer(stain, path.stem)], [note])
        except InputError:
            if format_of(path) is None:
                raise
    if format_of(path) is None and suffix in TRUTH_SUFFIXES:
        raise InputError(f"{path.name} is an annotation. Open the cube that it belongs to first.")
    return _open_cube(path, session, seen)


def _open_cube(path: Path, session: Session | None, seen: set[Path]) -> Opened:
    def is_open(same: Callable[[Cube], bool]) -> bool:
        sections = session.study.sections if session else ()
        found = next((s for s in sections if s.cube is not None and same(s.cube)), None)
        if session is not None and found is not None:
            session.mirror.reopen(found)
            session.show(section=found)
            session.open_workbench()
        return found is not None

    # The other file of a pair is known without reading it.
    if path in seen or is_open(lambda cube: path in cube.files and not cube.read_options):
        return Opened()
    cube: Cube = asking(f"Opening {path.name}", partial(onmf.read_cube, path, ask=True))
    seen.update(cube.files)
    if is_open(lambda other: (other.path, other.read_options) == (cube.path, cube.read_options)):
        return Opened()

    def describe() -> Opened:
        opened = Opened([layers.cube_layer(cube)], [] if session else list(cube.shown.notes))
        try:
            if has_truth(path):
                truth, name = onmf.read_truth(path, cube), f"{cube.name} truth"
                opened.layers.append(layers.truth_layer(truth, cube.geometry, name, visible=False))
        except InputError as error:
            opened.notes.append(f"The file's ground truth is not shown. {error}")
        return opened

    # Only centroided spectra are read through before they can be shown.
    picture = partial(rough_overview, cube) if isinstance(cube.source, PeakSource) else None
    return run_modally(f"Opening {path.name}", describe, picture)


def _open_part(path: Path, session: Session | None) -> Opened | None:
    """Let a stain, a mask or an annotation join its section."""
    if session is None:
        return None
    study, stage = session.study, f"Opening {path.name}"
    joining = run_modally(stage, lambda: join(path, study.sections, session.section))
    if joining is None:
        return None
    section, role, paths = joining
    scene = ask_for_scene(path) if role == "stain" else None
    call = study_call(study, f"set_{role}", paths if len(paths) > 1 else path, section, scene=scene)
    if role == "stain" and (link := section.link("stain")):
        is_same = link.fingerprint == run_modally(stage, lambda: content_fingerprint(path))
        is_same &= scene in (None, link.options.get("scene"))
        if is_same and section.stain is not None:  # it stays registered
            session.show("Stain", section=section)
            return Opened()
        if not is_same and not may_replace_stain(section):
            return Opened()
    run_modally(stage, call.make)
    session.show(role.capitalize(), section=section)
    session.open_workbench()
    session.last_call = (call,)
    session.workbench.turn_to({"stain": "Stain", "mask": "Segment", "truth": "Score"}[role])
    what = "a class of the ground truth" if len(paths) > 1 else f"the {role}"
    session.workbench.say(f"{path.name} is now {what} of '{section.name}'.")
    return Opened()


def _open_features(path: Path, session: Session) -> Opened:
    call, count = study_call(session.study, "add_features", path), len(session.study.features)
    run_modally(f"Opening {path.name}", call.make)
    session.open_workbench()
    session.workbench.turn_to("Quantify")
    session.last_call = (call,)
    session.workbench.say(f"Added {len(session.study.features) - count} from {path.name}.")
    return Opened()


def _open_study(path: Path, session: Session | None) -> Opened:
    call = function_call("load_study", path)
    study: Study = run_modally(f"Opening {path.name}", partial(_warmly, call))
    if session is None:
        cubes = [layers.cube_layer(s.cube) for s in study if s.cube]
        return Opened(cubes + [layers.result_layer(s.result, s.cube) for s in study if s.result])
    if may_leave(session):
        # Saving has just changed the very file, if the user reopens the study that they work on.
        if study.path and study.path == session.study.path:
            study = run_modally(f"Opening {path.name}", partial(_warmly, call))
        _show_study(session, study)
        session.last_call = (function_call("add_to_viewer", Call("viewer", list), call),)
        ask_for_missing(session, study.sections)
    return Opened()


def open_lost_work(session: Session, copy: Path) -> None:
    """Show the study in a recovery copy, in the place of the session's."""
    study = run_modally("Recovering", partial(_warmly, Call("", partial(recover, copy))))
    if may_leave(session):
        study.notes.insert(0, "The work is recovered, but not saved yet.")
        _show_study(session, study)
        session.autosave.take_over(copy)
        ask_for_missing(session, study.sections)


def _show_study(session: Session, study: Study) -> None:
    session.set_study(study)
    session.open_workbench()
    session.workbench.say(" ".join(study.notes))


def _warmly(call: Call, study: Study | None = None) -> Any:
    """Make a call that opens cubes, and read ahead what their layers will ask the window for."""
    value = call.make()
    for section in study or value:
        if section.cube is not None:
            layers.cube_layer(section.cube)
    return value


def _open_result(path: Path, session: Session | None) -> Opened:
    result = run_modally(f"Opening {path.name}", lambda: onmf.load_result(path))
    section = section_of_result(result, session.study.sections if session else ())
    opened, name = Opened(), str(result.source.get("name", "cube"))
    cube = section.cube if section else None
    if section is None:

        def read(**answers: Any) -> Cube:
            # A result does not say how its file was read, so no default may stand in for that.
            link = replace(source_link(result), options={"ask": True, **answers})
            return reopen("cube", link, path.parent)

        try:
            cube = asking("Opening the cube", read)
            cube = replace(cube, name=name, geometry=result.geometry)
            result.source["path"] = str(cube.path)
            opened.layers.append(run_modally("Opening the cube", lambda: layers.cube_layer(cube)))
        except InputError as error:
            opened.notes.append(
                f"The cube '{name}' is not open. {error} The regions and their spectra are here. "
                "For markers and their images, open the cube as well."
            )
    elif session is not None:
        session.show(section=section)
    if session is not None and not any(each.runs for each in session.study):
        session.study.set_recipe(result.recipe.forget())
    # A result is often named after its cube, and napari would call the second layer "name [1]".
    title = layers.result_name(name) if path.stem == name else path.stem
    opened.layers.append(layers.result_layer(result, cube, title))
    opened.layers[-1][1]["metadata"][FILE_KEY] = path
    if (stain := (result.alignment or {}).get("stain")) and not (section and section.stain):
        try:
            link = FileLink(str(stain), tuple(result.alignment.get("stain_shape") or ()))
            link = replace(link, options={"scene": result.alignment.get("stain_scene")})
            link = replace(link, fingerprint=str(result.alignment.get("stain_fingerprint", "")))
            picture = run_modally("Opening the stain", lambda: reopen("stain", link, path.parent))
            described = layers.stain_layer(picture, picture.path.stem, result.geometry)
            # A stain joins the active section, which without a cube the result has yet to make.
            opened.layers.insert(len(opened.layers) - bool(section or cube), described)
        except InputError as error:
            opened.notes.append(f"The stain is not shown. {error} Put it beside {path.name}.")
    return opened
