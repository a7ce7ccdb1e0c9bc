"""Saving the study, and asking before unsaved work is given up."""

from napari_onmf.gui.bench import Bench
from napari_onmf.gui.call import Call
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.hooks import STUDY_SUFFIX
from napari_onmf.gui.session import Session
from napari_onmf.gui.worker import run_modally
from napari_onmf.study.saving import own_file, was_changed_elsewhere
from napari_onmf.study.section import Section


def save_study(bench: Bench, ask: bool = False) -> None:
    """Write the study to its file. Ask for one if it has none, or if told to."""

    def done(_: None) -> None:
        study = bench.session.study
        bench.say(" ".join([f"Saved {study.path and study.path.name}.", *study.notes]))

    if (call := _saving(bench, ask)) is not None:
        bench.perform("Saving", call, done)


def may_leave(session: Session) -> bool:
    """Return whether the study may be given up: it is saved, or the user says so."""
    session.flush()
    study, bench = session.study, session.workbench
    if bench is not None and study.has_unsaved_work:
        answer = dialogs.ask("The study has changes that are not saved.", "Save", "Discard")
        try:
            if answer == "Save" and (call := _saving(bench)) is not None:
                run_modally("Saving", call.make)
        except Exception as error:  # the window stays, and says why
            bench.fail(error)
        if answer != "Discard" and study.modified:
            return False
    session.autosave.give_up()
    return True


def may_replace_stain(section: Section) -> bool:
    """Return whether a section's stain may go: it is not registered, or the user says so."""
    is_there = section.stain is not None or "stain" in section.missing
    if not is_there or (section.alignment is None and section.landmarks is None):
        return True
    question = (
        f"Replace the stain of '{section.name}'? Its registration will be lost. Undo brings "
        "both back."
    )
    return dialogs.ask(question, "Replace") is not None


def _saving(bench: Bench, ask: bool = False) -> Call | None:
    study, first = bench.session.study, bench.session.study[0]
    path = own = own_file(study)
    if ask or own is None:
        path = bench.ask_to_save("Save the study", own.stem if own else first.name, STUDY_SUFFIX)
    if path is None:
        return None
    if not was_changed_elsewhere(study, path):
        return bench.call("save", path)
    question = (
        f"{path.name} has been changed by another window or program since it was opened here. "
        "Replacing it loses those changes."
    )
    answer = dialogs.ask(question, "Save as…", "Replace")
    if answer == "Replace":
        return bench.call("save", path, overwrite=True)
    return _saving(bench, ask=True) if answer else None
