"""Segment several sections as one, so that a cluster means the same in each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.convert import as_label_image
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic
from napari_onmf.core.errors import InputError
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.progress import observe
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.threads import single_threaded_blas
from napari_onmf.io.inputs import open_cube, open_hints, open_sections
from napari_onmf.methods.registry import get_method
from napari_onmf.segmentation.batch_correction.correction import (
    BATCH_CORRECTION,
    as_batches,
    describe,
    divisors,
    without_gains,
)
from napari_onmf.segmentation.batch_correction.gains import fit_gains
from napari_onmf.segmentation.batch_correction.micro_clusters import (
    MicroClusters,
    find_micro_clusters,
)
from napari_onmf.segmentation.finish import describe_source
from napari_onmf.segmentation.hints import as_strokes
from napari_onmf.segmentation.pixels import Pixels, select_pixels
from napari_onmf.segmentation.section_fit import with_fit
from napari_onmf.segmentation.segment import N_CLUSTERS, segment
from napari_onmf.spectra.axis_alignment.cubes import align_sections
from napari_onmf.spectra.mosaic import mosaic


@dataclass(frozen=True)
class Joint:
    """Sections laid out as one cube, on one scale of masses, with their intensities as measured.

    Attributes
    ----------
    sections : list of Cube
        As they were given.
    whole : Cube
        All of them, from top to bottom.
    places : list of tuple of slice
        Where each one lies in it.
    recipe : Recipe
        The preprocessing, with the ions that any section has.
    offsets : list of list of Diagnostic
        For each one, a note if its masses lay off those of the others.
    """

    sections: list[Cube]
    whole: Cube
    places: list[tuple[slice, slice]]
    recipe: Recipe
    offsets: list[list[Diagnostic]]

    @classmethod
    def of(cls, sections: list[Cube], recipe: Recipe) -> "Joint":
        """Lay sections out."""
        moved, recipe, offsets = align_sections(sections, recipe)
        return cls(sections, *mosaic(moved), recipe, offsets)

    @cached_property
    def starts(self) -> np.ndarray:
        """The first measured pixel of each section, and the number of all."""
        return np.cumsum([0, *(cube.n_pixels for cube in self.sections)])

    def micro_clusters(self, labels: Sequence[np.ndarray]) -> MicroClusters:
        """Return those of the pixels that have a region in each section's ``labels``."""
        pixels = select_pixels(self.whole, self.recipe, self.paste(labels))
        return find_micro_clusters(pixels, self.starts)

    def paste(self, images: Sequence[Any], fill: int = 0) -> np.ndarray:
        """Lay out a label image, a layer or None for each section. None is ``fill`` throughout."""
        whole = np.zeros(self.whole.mask.shape, np.int32)
        for cube, place, own in zip(self.sections, self.places, images, strict=True):
            shape = cube.mask.shape
            whole[place] = fill if own is None else as_label_image(own, shape, cube.geometry)
        return whole


def segment_together(
    sections: Sequence[Any],
    n_clusters: int | None = None,
    method: str = "auto",
    smoothing: float = 1.0,
    masks: Sequence[Any] | None = None,
    random_state: int | None = 0,
    *,
    hints: Sequence[Any] | None = None,
    batch_correction: bool = True,
    batches: Sequence[Any] | int | None = None,
    **options: Any,
) -> list[Segmentation]:
    """Find one set of clusters across several sections. No smoothing crosses between them.

    Sections with different spectral axes are brought to the channels that they share. Batch effects
    are allowed for in finding the clusters, and not in the intensities that are reported.

    Parameters
    ----------
    sections : sequence of Cube, Image layer, path or array
        2D sections of any sizes.
    n_clusters, method, smoothing, random_state
        As for `segment`.
    masks : sequence, optional
        A mask, or None, for each section.
    hints : sequence, optional
        Strokes, or None, for each section. Those on one section guide all.
    batch_correction : bool
        Whether to allow for a gain of each ion in each batch. ``notes`` says how large it was.
    batches : sequence, optional
        A name for each section. Those of one name share their gains. By default, and with None,
        a section is a batch by itself, or with the others that `split_sections` cut from its cube.
        A number is the setting of the method ``spring``.
    **options
        The other arguments of `segment`.

    Returns
    -------
    list of Segmentation
        One for each section. Numbers, colours and spectra are shared, and the numbers follow the
        clusters' sizes over all sections.
    """
    if isinstance(sections, list | tuple):
        axis = options.get("channel_axis")
        sections, masks = open_sections(sections, masks, axis)
        if isinstance(hints, list | tuple) and len(hints) == len(sections):
            hints = [open_hints(own, data, axis) for own, data in zip(hints, sections, strict=True)]
    if not isinstance(sections, list | tuple) or not sections:
        raise InputError("sections must be a list of one or more cubes, layers, paths or arrays.")
    if "mask" in options or (masks is not None and len(masks) != len(sections)):
        raise InputError(f"Give masks= as a list of {len(sections)}: a mask or None a section.")
    # The method `spring` has a setting of the same name, and a study has need of both.
    options |= options.pop("method_settings", {})
    if isinstance(batches, int | np.integer):
        options["batches"], batches = batches, None
    if batches is not None and np.shape(batches) != (len(sections),):
        raise InputError(f"Give batches= as a list of {len(sections)}: a name or None a section.")
    if hints is not None and (not isinstance(hints, list | tuple) or len(hints) != len(sections)):
        raise InputError(f"Give hints= as a list of {len(sections)}: strokes or None a section.")
    corrects = BATCH_CORRECTION.check(batch_correction)
    get_method(method), N_CLUSTERS.check(n_clusters)  # before any file is read
    channel_axis, recipe = (
        options.pop("channel_axis", None),
        options.pop("recipe", None) or Recipe(),
    )
    if (normalization := options.pop("normalization", None)) is not None:
        recipe = replace(recipe, normalization=normalization)
    with observe(options.pop("progress", None)), single_threaded_blas():
        joint = Joint.of([open_cube(section, channel_axis) for section in sections], recipe)
        mask = None if masks is None else joint.paste(masks, fill=1)
        if hints is not None:
            strokes = list(map(as_strokes, hints, joint.sections))
            names = {k: name for own in strokes if own for k, name in own.names.items()}
            options["hints"] = Annotation(joint.paste(strokes), names)
        pixels = select_pixels(joint.whole, joint.recipe, mask)
        micro = find_micro_clusters(pixels, joint.starts)
        gains, notes = find_gains(joint, micro, batches) if corrects else (None, None)
        cube, recipe = joint.whole, joint.recipe
        if gains is not None:
            (cube, recipe), mask = without_gains(pixels, joint.starts, gains), pixels.mask
        result = segment(
            cube, n_clusters, method, smoothing, mask, random_state, recipe=recipe, **options
        )
        if gains is not None:
            result = as_measured(result, pixels)
            result = replace(result, notes=[*result.diagnostics, *pixels.notes])
        masked = masks is not None and any(own is not None for own in masks)
        result.parameters |= {"masked": masked, "batch_correction": corrects}
        return with_fit(_parts(result, joint, gains, notes or [[] for _ in sections]), micro)


def find_gains(
    joint: Joint, micro: MicroClusters, batches: Sequence[Any] | None
) -> tuple[np.ndarray | None, list[list[Diagnostic]]]:
    """Return the (sections, channels) gains, or None for one batch; and each one's notes."""
    used = np.flatnonzero(micro.shares.any(axis=1))
    given = [None] * len(joint.sections) if batches is None else list(batches)
    numbers, titles = as_batches([given[at] for at in used], [joint.sections[at] for at in used])
    notes: list[list[Diagnostic]] = [[] for _ in joint.sections]
    if len(titles) < 2:
        return None, notes
    found = fit_gains(MicroClusters(micro.spectra[used], micro.shares[used], micro.noise), numbers)
    gains = np.ones((len(joint.sections), len(micro.noise)))
    gains[used] = divisors(found)[numbers]
    for place, batch in zip(used, numbers, strict=True):
        notes[place] = describe(found, batch, titles[batch], "the study's mean")
    return gains, notes


def as_measured(result: Segmentation, pixels: Pixels) -> Segmentation:
    """Give a result that was found without the gains the intensities and recipe of ``pixels``."""
    labels = result.labels[pixels.mask]
    members = np.eye(result.n_clusters + 1, dtype=np.float32)[:, 1:][labels]
    sizes = np.bincount(labels, minlength=result.n_clusters + 1)[1:, None]
    means = pixels.matrix(stage="Finishing").tdot(members).astype(float) / sizes.clip(1)
    compared = result.mean_spectra
    ratios = np.divide(means, compared, out=np.ones_like(means), where=compared > 0)
    return replace(
        result,
        spectra=result.spectra * ratios,
        mean_spectra=means,
        corrected_spectra=compared,
        recipe=pixels.prepared.recipe,
    )


def _parts(
    result: Segmentation, joint: Joint, gains: np.ndarray | None, notes: list[list[Diagnostic]]
) -> list[Segmentation]:
    """Cut the result of the whole into one for each section, with that section's own notes."""
    return [
        replace(
            result,
            labels=np.array(result.labels[place]),
            memberships=np.array(result.memberships[place]),
            confidence=np.array(result.confidence[place]),
            hints=None if result.hints is None else np.array(result.hints[place]),
            alternatives=[
                replace(other, labels=np.array(other.labels[place]))
                for other in result.alternatives
            ],
            parameters=result.parameters | {"sections": [cube.name for cube in joint.sections]},
            geometry=cube.geometry,
            source=describe_source(cube),
            gains=None if gains is None else gains[number],
            notes=[*notes[number], *joint.offsets[number], *result.diagnostics],
        )
        for number, (cube, place) in enumerate(zip(joint.sections, joint.places, strict=True))
    ]
