"""The questions that are put to the user."""

import re
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog, QInputDialog, QLabel, QMessageBox

from napari_onmf.core.errors import AmbiguousInputError, Cancelled
from napari_onmf.core.names import file_name


def ask_to_open(title: str, kinds: str = "") -> list[Path]:
    """Ask for files. The list is empty if the user cancels."""
    names = QFileDialog.getOpenFileNames(QApplication.activeWindow(), title, "", kinds)[0]
    return [Path(name) for name in names]


def ask_to_open_one(title: str, kinds: str = "") -> Path | None:
    """Ask for one file."""
    name = QFileDialog.getOpenFileName(QApplication.activeWindow(), title, "", kinds)[0]
    return Path(name) if name else None


def ask_to_save(
    title: str, name: str, suffix: str | tuple[str, ...], folder: Path | None = None
) -> Path | None:
    """Ask where to write a file with this suffix or one of these, and propose one in a folder."""
    suffixes = (suffix,) if isinstance(suffix, str) else suffix
    proposed = (folder or Path()) / (file_name(name) + suffixes[0])
    window, patterns = QApplication.activeWindow(), " ".join(f"*{each}" for each in suffixes)
    chosen = QFileDialog.getSaveFileName(window, title, str(proposed), f"({patterns})")[0]
    if not chosen or chosen.lower().endswith(tuple(map(str.lower, suffixes))):
        return Path(chosen) if chosen else None
    path = Path(chosen + suffixes[0])
    # The dialog asked about overwriting another name than this one, so let it ask again.
    return ask_to_save(title, Path(chosen).name, suffix, path.parent) if path.exists() else path


def ask(question: str, *answers: str) -> str | None:
    """Return the answer that the user clicks, or None for Cancel. The first is the default."""
    box = QMessageBox(QApplication.activeWindow())
    box.setWindowTitle("ONMF")
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(question)
    buttons = [box.addButton(text, QMessageBox.ButtonRole.ActionRole) for text in answers]
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.setDefaultButton(buttons[0])
    box.exec()
    clicked = box.clickedButton()
    box.deleteLater()
    return next((text for text, b in zip(answers, buttons, strict=True) if b is clicked), None)


def ask_for_text(question: str, proposed: str = "") -> str | None:
    """Return what the user types, or None for Cancel."""
    dialog = QInputDialog(QApplication.activeWindow())
    dialog.setWindowTitle("ONMF")
    dialog.setLabelText(question)
    dialog.setTextValue(proposed)
    accepted, answer = dialog.exec(), dialog.textValue()
    dialog.deleteLater()
    return answer if accepted else None


def ask_how_to_read(ambiguity: AmbiguousInputError) -> dict[str, Any]:
    """Ask the user, and return the keyword argument that they choose. It may raise `Cancelled`."""
    dialog = QInputDialog(QApplication.activeWindow())
    dialog.setWindowTitle("How should this file be read?")
    dialog.setComboBoxItems(list(ambiguity.choices))
    # The list takes the place of the sentence that names the argument.
    sentences = re.split(r"(?<=[.?]) ", str(ambiguity))
    dialog.setLabelText(" ".join(s for s in sentences if f"{ambiguity.argument}=" not in s))
    for label in dialog.findChildren(QLabel):
        label.setTextFormat(Qt.TextFormat.PlainText)
        label.setWordWrap(True)
    accepted, answer = dialog.exec(), dialog.textValue()
    dialog.deleteLater()
    if not accepted:
        raise Cancelled
    return {ambiguity.argument: ambiguity.choices[answer]}
