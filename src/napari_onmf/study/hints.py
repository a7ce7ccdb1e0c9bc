"""Strokes that guide a run. A stroke's number is that of its region, in every section."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import ndimage

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.results.segmentation import Segmentation, cluster_color
from napari_onmf.study.regions import spare_colors
from napari_onmf.study.section import Section, strokes_in

Style = tuple[str, str]
"""The name and the colour of a region."""

_DOT = 2  # the radius, in pixels, of the stroke that holds a region in its place


def with_strokes(section: Section, strokes: np.ndarray | None = None) -> Annotation:
    """Return a section's hints, which may be blank, with other strokes if any are given."""
    hints = section.hints or Annotation(np.zeros(section.shape, np.uint8))
    return hints if strokes is None else replace(hints, labels=strokes.astype(np.uint8))


def usable_strokes(section: Section) -> np.ndarray | None:
    """Return the strokes on the pixels that a run would take, or None if there are none."""
    if section.hints is None or section.cube is None:
        return None
    strokes = section.hints.labels * section.wanted
    return strokes if strokes.any() else None


def painted_numbers(sections: Sequence[Section]) -> list[int]:
    """Return the regions that have a usable stroke on any of these sections."""
    images = (image for image in map(usable_strokes, sections) if image is not None)
    return sorted({int(k) for image in images for k in np.unique(image[image > 0])})


def companions(section: Section, sections: Sequence[Section]) -> list[Section]:
    """Return the sections in which a number means the same region as in this one."""
    group = section.run and section.run.group
    return [other for other in sections if (other.run and other.run.group) == group]


def region_styles(section: Section, sections: Sequence[Section]) -> list[Style]:
    """Return the regions of a section's result, and then those that wait for their first run."""
    result = section.result
    styles = [*zip(result.names, result.colors, strict=True)] if result else []
    added = [other.hints for other in companions(section, sections) if other.hints is not None]
    while hints := next((each for each in added if len(styles) + 1 in each.names), None):
        number = len(styles) + 1
        styles.append((hints.names[number], hints.colors.get(number) or cluster_color(number)))
    return styles


def painted_styles(sections: Sequence[Section]) -> dict[int, Style]:
    """Return the name and the colour of each painted region that has them."""
    found: dict[int, Style] = {}
    for section in sections:
        strokes, result = usable_strokes(section), section.result
        styles, known = region_styles(section, sections), result.n_clusters if result else 0
        given = with_strokes(section)
        for k in painted_numbers([section]):
            if k in given.names:
                found[k] = given.names[k], given.colors.get(k) or cluster_color(k)
            # Strokes that lie wholly outside a region make another one of its number.
            elif known < k <= len(styles) or (result and (result.labels[strokes == k] == k).any()):
                found.setdefault(k, styles[k - 1])
    return found


class Guide:
    """The strokes of some sections, as they were when a run of ``n_clusters`` set out.

    Attributes
    ----------
    images : list or None
        The ``hints`` of `segment_together`. Their numbers close up if one is above ``n_clusters``.
        The strokes of ``locked`` regions are dropped, since the run does not see those.
    """

    def __init__(
        self, sections: Sequence[Section], n_clusters: int | None, locked: Sequence[int] = ()
    ) -> None:
        self._taken = {section: section.hints and section.hints.labels for section in sections}
        numbers = [k for k in painted_numbers(sections) if k not in locked]
        self._new = np.arange(256, dtype=np.uint8)
        self._new[[*locked]] = 0
        if numbers and not (isinstance(n_clusters, Integral) and numbers[-1] <= n_clusters):
            self._new[:] = 0
            self._new[numbers] = np.arange(1, len(numbers) + 1)
        images = [None if x is None else self._new[x] for x in map(usable_strokes, sections)]
        self.images = images if numbers else None

    @property
    def is_current(self) -> bool:
        """Whether no stroke has been made or undone since."""
        return all((s.hints and s.hints.labels) is taken for s, taken in self._taken.items())

    def restyled(self, names: list[str], colors: list[str]) -> tuple[list[str], list[str]]:
        """Return names and colours with those of the painted regions, which no other may keep."""
        painted = {
            new: (f"Cluster {new}" if name == f"Cluster {k}" else name, color)
            for k, (name, color) in painted_styles([*self._taken]).items()
            if (new := int(self._new[k]))
        }
        own = [part for style in painted.values() for part in style]
        spare = spare_colors([*colors, *own])
        styles = [
            painted.get(k)
            or (f"Cluster {k}" if name in own else name, next(spare) if color in own else color)
            for k, (name, color) in enumerate(zip(names, colors, strict=True), 1)
        ]
        return [name for name, _ in styles], [color for _, color in styles]

    def parts_after(self, section: Section, result: Segmentation) -> dict[str, Any]:
        """Return a section's hints after the run: only unpainted regions keep their names there."""
        if section not in self._taken or (hints := section.hints) is None:
            return {}
        known, sections = section.result.n_clusters if section.result else 0, [*self._taken]
        added = range(known + 1, len(region_styles(section, sections)) + 1)
        unpainted = sorted(set(added) - set(painted_numbers(sections)))
        place = {k: new for new, k in enumerate(unpainted, result.n_clusters + 1)}
        names = {place[k]: name for k, name in hints.names.items() if k in place}
        colors = {place[k]: color for k, color in hints.colors.items() if k in place}
        # A stroke on a pixel with no spectrum could never be followed.
        strokes = self._new[hints.labels] * ((result.labels > 0) | ~section.wanted)
        strokes = hints.labels if np.array_equal(strokes, hints.labels) else strokes
        return {"hints": Annotation(strokes, names, colors) if names or strokes.any() else None}


def hints_left(section: Section, result: Segmentation) -> Annotation | None:
    """Return a section's hints once a result follows them, but for those outside the mask."""
    hints, count = with_strokes(section), result.n_clusters
    strokes = np.where(section.wanted | (result.labels > 0), strokes_in(result), hints.labels)
    names = {k: name for k, name in hints.names.items() if k > count}
    colors = {k: color for k, color in hints.colors.items() if k > count}
    return Annotation(strokes, names, colors) if names or strokes.any() else None


def held(strokes: np.ndarray, section: Section, sections: Sequence[Section]) -> np.ndarray:
    """Return strokes with a dot inside each region whose first stroke lies mostly outside it.

    Such a stroke is meant to add to the region. By itself, it would move the region there.
    """
    if (result := section.result) is None:
        return strokes
    strokes, earlier = strokes.copy(), painted_numbers(companions(section, sections))
    for k in set(np.unique(strokes[strokes > 0]).tolist()) - set(earlier):
        free = (result.labels == k) & (strokes == 0)
        if free.any() and np.mean(result.labels[strokes == k] == k) < 0.5:
            depth = ndimage.distance_transform_edt(np.pad(free, 1))[(slice(1, -1),) * free.ndim]
            middle = np.unravel_index(np.argmax(depth * (1 + result.confidence)), free.shape)
            axes = np.indices(free.shape, sparse=True)
            distance = sum((axis - at) ** 2 for axis, at in zip(axes, middle, strict=True))
            strokes[free & (distance <= _DOT**2)] = k
    return strokes
