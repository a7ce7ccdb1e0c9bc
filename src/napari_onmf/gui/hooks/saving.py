"""Saving the study, and asking before unsaved work is given up."""

from napari_onmf.gui.bench import Bench
from napari_onmf.gui.call import Call
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.hooks import STUDY_SUFFIX
from napari_onmf.gui.session import Session
from napari_onmf.gui.worker import run_modally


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
    if bench is None or not study.has_unsaved_work:
        return True
    answer = dialogs.ask("The study has changes that are not saved.", "Save", "Discard")
    if answer != "Save":
        return answer == "Discard"
    try:
        if (call := _saving(bench)) is not None:
            run_modally("Saving", call.make)
    except Exception as error:  # the window stays, and says why
        bench.fail(error)
    return not study.modified


def _saving(bench: Bench, ask: bool = False) -> Call | None:
    study, first = bench.session.study, bench.session.study[0]
    path = study.path
    if ask or path is None:
        path = bench.ask_to_save("Save the study", path.stem if path else first.name, STUDY_SUFFIX)
    return None if path is None else bench.call("save", path)
