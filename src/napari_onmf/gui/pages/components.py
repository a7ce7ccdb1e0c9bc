"""The Components view: the factors of a result, and what they leave unexplained."""

from typing import Any

import numpy as np
from napari.utils import Colormap

from napari_onmf.core.labelling import fullest_plane
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.gui.bench import Bench, Derived
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.value_layers import thumbnail_of, value_layers
from napari_onmf.gui.controls.gallery import Gallery
from napari_onmf.gui.controls.layout import beside
from napari_onmf.gui.pages.view_tab import ViewTab
from napari_onmf.gui.plots.spectrum import PlotAxis, SpectrumPlot
from napari_onmf.study.section import Section

ALL, ERROR = 0, -1
"""What can be chosen besides the number of a component."""

_THUMBNAIL = 44, 70


class ComponentsTab(ViewTab):
    """Each membership image beside its spectrum. With `nmf` they are abundance maps."""

    view = "Components"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.gallery = Gallery(
            "How much of each component's spectrum a pixel holds. Click one to see it alone.",
            _THUMBNAIL,
            grid=True,
        )
        self.plot = SpectrumPlot(
            bench.viewer, "The spectra of the components. Click them for an image.", 105, True
        )
        self.add_tab(beside(self.gallery, self.plot))
        self.errors = Derived(bench, "Measuring the fit", shown=True)
        self._chosen, self._drawn = ALL, list[Any]()
        self.errors.ready.connect(bench.guarded(self.refresh))
        self.gallery.chosen.connect(bench.guarded(self.choose, 1))
        self.plot.picked.connect(bench.guarded(self.session.show_ion, 2))

    def choose(self, chosen: int) -> None:
        """Show one component, `ALL`, or the `ERROR` of the fit."""
        self._chosen = chosen
        self.session.show(self.view)

    def refresh(self) -> None:
        session, active = self.session, self.session.section
        results = {s: s.result for s in session.study if s.result} if self.follow_view() else {}
        result = session.result if results else None
        if result is None or self._chosen > result.n_clusters:
            self._chosen = ALL
        if self._chosen > ALL and active is not None:  # elsewhere the number is another component
            results = {
                s: s.require_run().result for s in session.study.sharing(active.require_run())
            }
        fitted = [s for s in results if s.cube is not None and self._chosen == ERROR]
        self.errors.want(
            tuple(results[s] for s in fitted),
            (lambda: {s: session.study.fit_error(s) for s in fitted}) if fitted else None,
        )
        drawn = [result, self._chosen, self.errors.value, self.errors.problem, *results.values()]
        if [*map(id, drawn)] != [*map(id, self._drawn)]:
            is_new = not self._drawn or result is not self._drawn[0]
            self._drawn = drawn
            self._draw_tab(result, is_new)
            self._draw_canvas(results, result)

    def _draw_tab(self, result: Segmentation | None, is_new: bool) -> None:
        if result is None:
            self.gallery.fill([])
            self.plot.reset(None)
            return
        if is_new:
            self.gallery.fill(_thumbnails(result))
        self.gallery.point_at(self._chosen)
        self.plot.reset(PlotAxis.of(result.axis, result.axis_kind, result.axis_unit))
        for k in [self._chosen] if self._chosen > ALL else range(1, result.n_clusters + 1):
            self.plot.draw(k, result.spectra[k - 1], result.colors[k - 1])
        section = self.session.section
        is_error = self._chosen == ERROR
        call = self.bench.call("fit_error" if is_error else "result", section)
        self.tab.calls = lambda: [call.named("error" if is_error else "result")]

    def _draw_canvas(
        self, results: dict[Section, Segmentation], result: Segmentation | None
    ) -> None:
        described: dict[Section, list[layers.LayerData]] = {}
        caption, k = "memberships", self._chosen - 1
        if self._chosen == ALL:
            described = {s: layers.membership_layers(each) for s, each in results.items()}
        elif self._chosen == ERROR and self.errors.value:
            caption = "relative error of the fit"
            described = value_layers(self.errors.value, "error of the fit")
        elif self._chosen == ERROR:
            caption = self.errors.problem or "the error of the fit needs the spectra…"
        elif result is not None:
            caption = f"{result.names[k]} membership"
            images = {s: each.memberships[..., k] for s, each in results.items()}
            described = value_layers(
                images, caption, _ramp(result.colors[k]), blending="translucent"
            )
        self.session.display.captions[self.view] = caption
        self.session.set_extras("membership", described)


def _ramp(color: str) -> Colormap:
    return Colormap(["black", color], name=color)


def _thumbnails(result: Segmentation) -> list[tuple[int, str, np.ndarray]]:
    planes = result.memberships.reshape(-1, *result.memberships.shape[-3:])
    plane, size = planes[fullest_plane(result.labels)], result.geometry.pixel_size
    pictures = [
        thumbnail_of(plane[..., k], size, _THUMBNAIL, _ramp(color))
        for k, color in enumerate(result.colors)
    ]
    together = np.sum(pictures, axis=0).clip(0, 255).astype(np.uint8)
    outline = thumbnail_of(plane.any(axis=-1).astype(float), size, _THUMBNAIL, _ramp("#8c8c8c"))
    own = [(k, name[:14], pictures[k - 1]) for k, name in enumerate(result.names, 1)]
    return [(ALL, "all", together), *own, (ERROR, "error of the fit", outline)]
