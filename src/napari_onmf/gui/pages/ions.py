"""The Ions page: which ions make each region."""

from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.call import function_call, part_of
from napari_onmf.gui.controls.layout import column, row
from napari_onmf.gui.controls.table import Cell, Table, marker_cell
from napari_onmf.gui.worker import plain_label
from napari_onmf.study.ions import Ion

_TOP_OF_EACH = 3  # markers listed for each region while none is selected


class IonsPage(Page):
    """The markers of the selected regions, or the best few of each."""

    title = "Ions"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.hint = plain_label()
        self.table = Table(
            "The channels that set each region apart. Click one for its image.",
            3,
            grows=True,
            sortable=True,
        )
        self.copy_button = bench.button(
            "Copy the table's call", "Copy the Python calls for markers and areas.", self._copy
        )
        self.body = column(self.hint, bench.markers.runner, self.table, row(self.copy_button))
        self.table.chosen.connect(bench.guarded(self._show, 1))
        bench.markers.ready.connect(self.refresh)

    def refresh(self) -> None:
        result, markers = self.session.result, self.bench.markers.value
        selected = self.session.display.selected
        self.copy_button.enabled = markers is not None
        hint = "Select regions below for more of their markers." * (not selected)
        self.hint.setText(self.bench.markers.problem or (hint if result else "Segment first."))
        self.hint.setVisible(bool(self.hint.text()))
        if result is None or markers is None:
            self.table.fill([], [])
            return
        listed = markers["cluster"].isin(selected) if selected else markers["rank"] <= _TOP_OF_EACH
        titles = [
            "region",
            result.axis_kind,
            Cell("AUC", tooltip="Area under the ROC curve: 0.5 is chance, 1 separates perfectly."),
            Cell("fold", tooltip="The mean inside the region over the mean in all others."),
        ]
        rows, keys = [], []
        for marker in markers[listed].itertuples():
            k = marker.cluster - 1
            name = Cell(result.names[k], swatch=result.colors[k])
            scores = Cell(marker.auc, ".3f"), Cell(marker.fold_change, ".1f")
            rows.append((name, marker_cell(marker, result.axis_kind), *scores))
            keys.append(Ion(marker.position, marker.tolerance))
        self.table.fill(titles, rows, keys)

    def _show(self, ion: Ion) -> None:
        self.session.show_ion(ion, normalized=True)

    def _copy(self) -> None:
        section = self.session.require_section()
        result = self.bench.call("result", section)
        self.bench.copy(
            function_call("find_markers", part_of(section, "cube"), result).named("markers"),
            function_call("region_areas", result).named("areas"),
        )
