"""A picture of a figure, as it will be saved."""

from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QPixmap, QResizeEvent
from qtpy.QtWidgets import QLabel, QSizePolicy


class Preview(QLabel):
    """A picture that is scaled to the room that there is. Without one, it can show text."""

    resized = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.shown: QPixmap | None = None
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def set_picture(self, picture: QPixmap | None) -> None:
        """Show a picture, or nothing."""
        self.shown = picture
        if picture is None:
            self.clear()
            return
        ratio = self.devicePixelRatioF()
        modes = Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
        scaled = picture.scaled(self.size() * ratio, *modes)
        scaled.setDevicePixelRatio(ratio)
        self.setPixmap(scaled)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        """Scale the picture anew."""
        super().resizeEvent(event)
        if self.shown is not None:
            self.set_picture(self.shown)
        self.resized.emit()
