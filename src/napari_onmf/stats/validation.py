"""Cross-validation of annotated classes, with one subject left out at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.names import listed, name_key
from napari_onmf.core.progress import Observer, observe, one_step
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.io.inputs import labels_on, open_labels, open_sections
from napari_onmf.segmentation.sections import segment_together
from napari_onmf.segmentation.transfer import apply_result
from napari_onmf.stats.groups.design import names_of
from napari_onmf.stats.groups.differential import logarithms
from napari_onmf.stats.groups.measure import Measured, measure_labels
from napari_onmf.stats.groups.normalization import PQN

_MARKERS = 10  # for each class


class CrossValidation(pd.DataFrame):
    """The table of `cross_validate`: a row for each subject, and what holds for them all.

    Attributes
    ----------
    overall : float
        The balanced accuracy: each class's recall, averaged over its subjects and then the classes.
    confusion : pandas.DataFrame
        Numbers of left-out pixels, with a row for each annotated class and a column for each
        predicted one.
    markers : pandas.DataFrame
        For each ``class``, the ten channels that are most steadily higher in it: ``channel``,
        ``position``, ``log2_fold_change`` and ``auc``. The last two compare the subjects' means.
    predictions : list of numpy.ndarray
        Each section's classes as predicted without its subject, numbered as the rows of
        ``confusion`` from 1. None for a section that was not tested.
    model : Segmentation
        The classes as learnt from all subjects, for `apply_result`.
    diagnostics : list of Diagnostic
        What the user should know. ``attrs["notes"]`` has their text.
    """

    _metadata = ["overall", "confusion", "markers", "predictions", "model", "diagnostics"]  # noqa: RUF012

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.attrs.get("notes", ())])


@dataclass(frozen=True)
class _Annotated:
    """The sections that have classes, which are numbered alike in all."""

    cubes: list[Cube]
    labels: list[np.ndarray]
    subjects: np.ndarray
    classes: list[str]
    recipe: Recipe
    smoothing: float

    def learn(self, chosen: np.ndarray) -> Segmentation:
        """Return the classes as the annotated pixels of the ``chosen`` sections show them."""
        cubes = [self.cubes[at] for at in np.flatnonzero(chosen)]
        labels = [self.labels[at] for at in np.flatnonzero(chosen)]
        hints = [Annotation(own, dict(enumerate(self.classes, 1))) for own in labels]
        # Where each section is mostly one class, its gains cannot be told from its class.
        options: dict[str, Any] = {"recipe": self.recipe, "batch_correction": False}
        return segment_together(
            cubes, smoothing=self.smoothing, masks=labels, hints=hints, **options
        )[0]


def cross_validate(
    sections: Sequence[Any],
    annotations: Sequence[Any],
    subjects: Sequence[Any] | None = None,
    *,
    masks: Sequence[Any] | None = None,
    recipe: Recipe | None = None,
    smoothing: float = 1.0,
    batch_correction: bool = True,
    channel_axis: int | None = None,
    progress: Observer | None = None,
) -> CrossValidation:
    """Learn annotated classes from all subjects but one, and score them on that one, in turn.

    The annotations of the other subjects are the strokes of `segment_together`, and `apply_result`
    labels the subject that was left out. Neither its spectra nor its annotation teach the classes.

    Parameters
    ----------
    sections : sequence of Cube, Image layer, path or array
        The spectra.
    annotations : sequence of Annotation, layer, path, array or None
        The classes of each section; 0 is unlabelled. Classes are matched by name, those of a colour
        image by colour, and others by number. A section without any is left out.
    subjects : sequence, optional
        A name for each section. By default, and with None, a section is a subject by itself.
    masks : sequence, optional
        A mask, or None, for each section. Pixels outside it are neither learnt nor scored.
    recipe, smoothing, channel_axis, progress
        As for `segment`.
    batch_correction : bool
        As for `apply_result`: whether the left-out section may have gains of its own.

    Returns
    -------
    CrossValidation
        A DataFrame with a row for each subject: ``subject``, ``balanced_accuracy``, and
        ``recall_<class>`` for each class, which is NaN where the subject lacks it. Its attributes
        hold the ``overall`` accuracy, the ``confusion`` matrix and the ``markers``.

    Raises
    ------
    InputError
        Unless two classes are annotated in two subjects each.
    """
    if not isinstance(sections, list | tuple):
        raise InputError("sections must be a list of cubes, layers, paths or arrays.")
    for title, given in ("annotations", annotations), ("masks", masks or sections):
        if not isinstance(given, list | tuple) or len(given) != len(sections):
            raise InputError(f"Give {title} as a list of {len(sections)}: one or None a section.")
    cubes, masks = open_sections(sections, masks or [None] * len(sections), channel_axis)
    named = names_of("subjects", subjects, len(cubes))
    keys = np.array([name or cube.name for name, cube in zip(named, cubes, strict=True)], object)
    labels, classes = _number_classes(cubes, annotations, masks)
    used = [at for at, own in enumerate(labels) if own.any()]
    data = _Annotated(
        [cubes[at] for at in used],
        [labels[at] for at in used],
        keys[used],
        classes,
        (recipe or Recipe()).forget(),  # peaks, too, are picked without the subject left out
        smoothing,
    )
    names = list(dict.fromkeys(data.subjects))
    present = [[(own == k + 1).any() for k in range(len(classes))] for own in data.labels]
    of_subject = np.array([data.subjects == name for name in names]).reshape(len(names), len(used))
    testable = (of_subject @ np.array(present, bool)).sum(axis=0) >= 2 if used else np.zeros(0)
    if np.count_nonzero(testable) < 2:
        raise InputError(
            "Cross-validation needs two classes that are each annotated in two subjects or more. "
            "Annotate more sections, and give a class the same name in each."
        )

    counts = np.zeros((len(names), len(classes), len(classes)), int)
    predictions: list[np.ndarray | None] = [None] * len(cubes)
    with observe(progress):
        for fold, left_out in enumerate(of_subject):
            with one_step(f"Leaving out {names[fold]}", fold, len(names) + 1):
                model = data.learn(~left_out)
                for at in np.array(used)[left_out]:
                    own = {"mask": masks[at], "batch_correction": batch_correction}
                    predictions[at] = found = apply_result(model, cubes[at], **own).labels
                    scored = (labels[at] > 0) & (found > 0)
                    np.add.at(counts[fold], (labels[at][scored] - 1, found[scored] - 1), 1)
        with one_step("Learning from all subjects", len(names), len(names) + 1):
            model = data.learn(np.ones(len(used), bool))
            measured = measure_labels(data.cubes, data.labels, len(classes), model.recipe)
    table = _tabulate(names, classes, counts * testable[:, None])
    table.markers = _markers(measured, of_subject, classes)
    table.predictions, table.model = predictions, model
    left = [cube.name for cube, own in zip(cubes, labels, strict=True) if not own.any()]
    table.diagnostics = _describe(table, classes, testable, left)
    table.attrs["notes"] = list(map(str, table.diagnostics))
    return table


def _number_classes(
    cubes: list[Cube], annotations: Sequence[Any], masks: Sequence[Any]
) -> tuple[list[np.ndarray], list[str]]:
    """Return each section's classes under common numbers from 1, and the name of each."""
    images, keys = [], []
    titles: dict[str, tuple[int, str]] = {}
    for cube, given, mask in zip(cubes, annotations, masks, strict=True):
        given = np.zeros_like(cube.mask) if given is None else open_labels(given, cube)
        own = labels_on(given, cube, lines=True)
        inside = cube.mask if mask is None else cube.mask & (labels_on(mask, cube).labels != 0)
        images.append(own.labels * inside)
        # A colour image numbers its classes by their sizes, which differ from file to file.
        colors = given.colors if isinstance(given, Annotation) and given.files else {}
        numbers = np.unique(images[-1][images[-1] > 0]).tolist()
        called = {k: own.names.get(k) or colors.get(k) or str(k) for k in numbers}
        keys.append({k: name_key(name) for k, name in called.items()})
        for k, name in called.items():
            titles.setdefault(name_key(name), (k, name))
    order = sorted(titles, key=titles.__getitem__)
    labels = [np.zeros(image.shape, np.int32) for image in images]
    for common, image, own_keys in zip(labels, images, keys, strict=True):
        for k, key in own_keys.items():
            common[image == k] = order.index(key) + 1
    return labels, [titles[key][1] for key in order]


def _tabulate(subjects: list[str], classes: list[str], counts: np.ndarray) -> CrossValidation:
    """Make the table from (subjects, annotated, predicted) numbers of pixels."""
    totals = counts.sum(axis=2)
    hits = np.diagonal(counts, axis1=1, axis2=2)
    recalls = pd.DataFrame(hits / np.where(totals > 0, totals, np.nan), columns=classes)
    columns = {"subject": subjects, "balanced_accuracy": recalls.mean(axis=1)}
    table = CrossValidation(columns | dict(recalls.add_prefix("recall_").items()))
    table.overall = float(recalls.mean().mean())
    rows, predicted = pd.Index(classes, name="annotated"), pd.Index(classes, name="predicted")
    table.confusion = pd.DataFrame(counts.sum(axis=0), rows, predicted)
    return table


def _markers(measured: Measured, of_subject: np.ndarray, classes: list[str]) -> pd.DataFrame:
    """Rank the channels for each class, by its subjects' means against those of the others."""
    weights = of_subject * measured.pixels[:, None]  # (classes, subjects, sections)
    has = weights.any(axis=2)
    means = (weights @ measured.means)[has] / weights.sum(axis=2)[has][:, None]
    seen = np.flatnonzero(means.any(axis=0))
    logs, of_unit, tables = logarithms(means[:, seen]), np.nonzero(has)[0], []
    if measured.normalization == PQN:
        logs -= np.median(logs - logs.mean(axis=0), axis=1, keepdims=True)
    for k in np.unique(of_unit):
        own, others = logs[of_unit == k], logs[of_unit != k]
        change, spread = (
            own.mean(axis=0) - others.mean(axis=0),
            own.std(axis=0) + others.std(axis=0),
        )
        # Of many channels, some hardly vary by chance, and must not lead for that.
        steadiness = change / (spread + np.median(spread) + 1e-12)
        best = np.argsort(-steadiness, kind="stable")[:_MARKERS]
        best = best[change[best] > 0]
        higher = np.sign(own[:, None, best] - others[:, best]).mean(axis=(0, 1))
        where = {"channel": measured.channels[seen[best]], "position": measured.axis[seen[best]]}
        if measured.channel_names:
            where["channel_name"] = np.array(measured.channel_names)[seen[best]]
        found = {"log2_fold_change": change[best], "auc": (1 + higher) / 2}
        tables.append(pd.DataFrame({"class": classes[k]} | where | found))
    return pd.concat(tables, ignore_index=True)


def _describe(
    table: CrossValidation, classes: list[str], testable: np.ndarray, left_out: list[str]
) -> list[Diagnostic]:
    told, recalls = [], table.filter(regex="^recall_").dropna(axis=1, how="all")
    chance = 1 / recalls.shape[1]
    error = np.sqrt((recalls.var() / recalls.count()).sum()) * chance
    if table.overall - 2 * error <= chance:
        text = (
            f"the balanced accuracy of {table.overall:.2f} is not clearly above chance, which is "
            f"{chance:.2f}. The classes, and their markers, may not hold for a new subject."
        )
        told.append(warning("near_chance", text))
    if alone := [name for name, is_tested in zip(classes, testable, strict=True) if not is_tested]:
        text = f"only one subject has {listed(alone)}, which therefore could not be validated."
        told.append(warning("class_of_one_subject", text))
    if left_out:
        told.append(note("not_annotated", f"Left out, as not annotated: {listed(left_out)}."))
    text = f"The balanced accuracy has a standard error of {error:.2f}, over {len(table)} subjects."
    return [*told, note("accuracy_error", text)]
