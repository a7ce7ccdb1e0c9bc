"""The widgets that napari docks. Each is a way into the one workbench, at one of its pages."""

from typing import Any

from magicgui.widgets import Container
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QDockWidget, QSizePolicy

from napari_onmf.gui.session import Session
from napari_onmf.gui.workbench import Workbench


class WorkbenchWidget(Container):
    """Holds the workbench while its dock is shown, and hides the dock that held it before."""

    page: str | None = None

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        session = Session.of(napari_viewer)
        self.workbench: Workbench = session.workbench or Workbench(session)
        self.margins = (4, 2, 4, 4)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.native.installEventFilter(_Door(self))
        self.take_workbench()

    @property
    def idle(self) -> bool:
        """Whether the workbench has finished its work and caught up with the layers."""
        return self.workbench.idle

    def take_workbench(self) -> None:
        """Move the workbench here, and turn to this widget's page."""
        bench, holder = self.workbench, self.workbench.parentWidget()
        if holder is self.native:
            return
        self.native.layout().addWidget(bench)
        bench.show()
        if holder is not None and isinstance(dock := holder.parentWidget(), QDockWidget):
            dock.hide()
            # Qt keeps the old minimum, and would grow the window for two docks when it is shown.
            dock.setMinimumHeight(0)
            holder.updateGeometry()
        if self.page is not None:
            bench.turn_to(self.page)
        with bench.session.changing():
            bench.session.adopt_strangers()


class _Door(QObject):
    """napari neither tells a widget that its dock is shown again, nor deletes it once closed."""

    def __init__(self, widget: WorkbenchWidget) -> None:
        super().__init__(widget.native)
        self._widget = widget

    def eventFilter(self, native: Any, event: Any) -> bool:
        # The type comes first: PySide still sends events while it collects this object.
        if event.type() == QEvent.Type.Show and native.parent() is not None:
            self._widget.take_workbench()
        elif event.type() == QEvent.Type.ParentChange and native.parent() is None:
            bench = self._widget.workbench
            if bench.parent() is native:
                bench.rest()
        return False


class SegmentWidget(WorkbenchWidget):
    """Segment, and Refine: the region list is below every page."""

    page = "Segment"


class PreprocessingWidget(WorkbenchWidget):
    """Preprocessing."""

    page = "Prepare"


class HistologyWidget(WorkbenchWidget):
    """Histology."""

    page = "Stain"


class TruthWidget(WorkbenchWidget):
    """Ground truth."""

    page = "Score"


class SpectraWidget(WorkbenchWidget):
    """Spectra and markers."""

    page = "Ions"


class CompareWidget(WorkbenchWidget):
    """Compare methods."""

    page = "Compare"


class SaveWidget(WorkbenchWidget):
    """Save and export."""

    page = "Export"
