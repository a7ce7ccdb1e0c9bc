"""The one choice of what images and quantities are divided by."""

from napari_onmf.core.errors import InputError
from napari_onmf.gui.bench import Bench
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.molecules.feature_lists import Feature
from napari_onmf.study.features import PREPROCESSED

_ON_SHOW = "on show"


class NormalizationChoice(Choice):
    """It shows the study's normalisation, so several of them agree."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(
            tooltip="What each pixel is divided by, in images and quantities. No run is changed.\n"
            "The median is that of the values above zero. Ratios and totals are never divided.\n"
            "'preprocessed' takes every step of the Prepare page, as a run does."
        )
        self.native.setMinimumContentsLength(9)
        self._bench, self._session = bench, bench.session
        self.changed.connect(bench.guarded(self._choose, 1))

    def refresh(self) -> None:
        session, current = self._session, self._session.study.normalization
        words = session.words
        total = "TIC" if words.channel == "ion" else words.total
        entries = [
            ("as measured", "none"),
            (f"÷ {total}", "tic"),
            ("÷ RMS", "rms"),
            ("÷ median", "median"),
            (f"÷ {words.channel} on show", _ON_SHOW),
            (PREPROCESSED, PREPROCESSED),
        ]
        if current not in (value for _, value in entries):
            standard = current if isinstance(current, str) else f"{current:.7g}"
            entries.insert(-2, (f"÷ {standard}", current))
        self.offer(entries, current)

    def _choose(self, choice: str | float) -> None:
        session, ions = self._session, self._session.ions_on_show()
        if choice == _ON_SHOW:
            if len(ions) != 1:
                raise InputError("Show the internal standard first, by itself. Then choose this.")
            choice = Feature.at(*ions[0]).query
            self._bench.say("It is the internal standard now. Choose what to show relative to it.")
        call = self._bench.call("set_normalization", choice)
        call.make()
        if session.display.view == "Ions" and ions and not session.display.ions:
            session.show_ion(ions[0])  # the slider's own layer is always as measured
        session.last_call = (call,)
