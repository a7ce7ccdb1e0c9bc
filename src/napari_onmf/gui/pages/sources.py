"""The lists from which a section's stain, mask and ground truth are chosen."""

from typing import Any

from napari.layers import Labels, Layer

from napari_onmf.gui.bench import Bench
from napari_onmf.gui.call import part_of
from napari_onmf.gui.canvas import adoption
from napari_onmf.gui.canvas.metadata import is_picture
from napari_onmf.gui.controls.choices import Choice

_NONE, _OWN, _TRUTH = "", "own", "labelled"


class SourceChoice(Choice):
    """Shows what the section has in a role, and offers its drawings and the user's own layers."""

    def __init__(self, bench: Bench, role: str, nothing: str, tooltip: str) -> None:
        super().__init__(label=role, tooltip=tooltip)
        self._bench, self._role, self._nothing = bench, role, nothing
        self.changed.connect(bench.guarded(self._use, 1))

    def refresh(self) -> None:
        """List what can be chosen now."""
        session, role = self._bench.session, self._role
        entries: list[tuple[str, Any]] = [(self._nothing, _NONE)]
        current = _NONE
        if (section := session.section) is not None:
            drawings = () if role == "stain" else section.drawings
            current = next((drawing.key for drawing in drawings if drawing.role == role), _NONE)
            if not current and (layer := session.mirror.layer_of(section, role)) is not None:
                entries.append((layer.name, current := _OWN))
            if role == "mask" and section.truth is not None:
                entries.append(("all that the truth labels", _TRUTH))
            entries += [(drawing.name, drawing.key) for drawing in drawings]
            for layer in session.mirror.strangers():
                if is_picture(layer) if role == "stain" else isinstance(layer, Labels):
                    entries.append((layer.name, layer))
        self.offer(entries, current)

    def _use(self, choice: Any) -> None:
        session, role = self._bench.session, self._role
        section = session.require_section()
        with session.changing():
            if isinstance(choice, Layer):
                session.last_call = (adoption.adopt(session.mirror, choice, section, role),)
            elif choice in (_NONE, _TRUTH):
                value = part_of(section, "truth") if choice else None
                session.last_call = (self._bench.call(f"set_{role}", value, section),)
                session.last_call[0].make()
            elif choice != _OWN:
                adoption.use_drawing(session.mirror, section, choice, role)
                layer = next(p.layer for p in session.mirror.parts if p.key == choice)
                session.last_call = (self._bench.call(f"set_{role}", layer, section),)
            if getattr(section, role) is not None:
                session.show(role.capitalize())
