"""Who is compared with whom: subjects, their groups, and what else is allowed for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core.diagnostics import Diagnostic, note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.segmentation.batch_correction.correction import is_blank


@dataclass(frozen=True)
class Model:
    """The linear model for one region.

    Attributes
    ----------
    units : numpy.ndarray
        Which of the design's units are in it.
    matrix : numpy.ndarray
        (those units, coefficients). The last is the difference between the two groups.
    notes : list of Diagnostic
        What was allowed for, and what could not be.
    subjects : numpy.ndarray or None
        Each unit's subject, where units of one subject are to be taken as correlated.
    """

    units: np.ndarray
    matrix: np.ndarray
    notes: list[Diagnostic]
    subjects: np.ndarray | None = None


@dataclass(frozen=True)
class Design:
    """The units of a study. A unit is all the sections of one subject in one group.

    Attributes
    ----------
    groups : list of str
        The reference first.
    units : pandas.DataFrame
        The ``subject`` and the ``group`` of each unit.
    members : numpy.ndarray
        (units, sections): True where a section belongs to a unit.
    batches : numpy.ndarray
        (sections, named batches) likewise.
    """

    groups: list[str]
    units: pd.DataFrame
    members: np.ndarray
    batches: np.ndarray

    @classmethod
    def of(
        cls,
        names: list[str],
        groups: Sequence[Any],
        subjects: Sequence[Any] | None = None,
        batches: Sequence[Any] | None = None,
        reference: Any = None,
    ) -> "Design":
        """Check a name or None for each section. A section without a group is left out."""
        given = {"groups": groups, "subjects": subjects, "batches": batches}
        group, subject, batch = (names_of(title, each, len(names)) for title, each in given.items())
        keys = [(own or place, group[place]) for place, own in enumerate(subject)]
        known = [key for key in dict.fromkeys(keys) if key[1]]
        order = list(dict.fromkeys(own for _, own in known))
        if len(order) < 2:
            found = f"only '{order[0]}'" if order else "none"
            raise InputError(f"A comparison needs two groups, but the sections have {found}.")
        if reference is not None and str(reference) not in order:
            raise InputError(f"reference must be one of {', '.join(order)}, not {reference!r}.")
        order.sort(key=lambda name: name != str(reference))
        for name in order:
            if sum(own == name for _, own in known) < 2:
                raise InputError(
                    f"The group '{name}' has only one subject. Its pixels and sections say nothing "
                    "of how subjects vary, so no test is possible. Add a subject, or leave it out."
                )
        units = pd.DataFrame(known, columns=["key", "group"], dtype=object)
        units["subject"] = [key if isinstance(key, str) else names[key] for key in units["key"]]
        members = np.array([[key == unit for key in keys] for unit in known])
        named = [name for name in dict.fromkeys(batch) if name]
        in_batch = np.array([[own == name for name in named] for own in batch], bool)
        return cls(order, units, members, in_batch)

    def averaging(self, present: np.ndarray) -> np.ndarray:
        """Return the (units, sections) weights that average the ``present`` sections of a unit."""
        weights = self.members & present
        return weights / weights.sum(axis=1, keepdims=True).clip(1)

    def model(self, group: str, present: np.ndarray) -> Model | None:
        """Return the model for a group against the reference, or None if either has too few."""
        weights, of_unit = self.averaging(present), self.units["group"].to_numpy()
        units = np.flatnonzero(weights.any(axis=1))
        of_unit = of_unit[units]
        if min(np.count_nonzero(of_unit == name) for name in (self.groups[0], group)) < 2:
            return None
        # The other groups stay in, since they too tell of the variance and of the batches.
        others = [of_unit == name for name in self.groups[1:] if name != group]
        fixed, effect = _independent([np.ones(len(units)), *others]), of_unit == group
        notes, correlated = [], None

        subjects = pd.factorize(self.units["key"].iloc[units])[0]
        in_reference = of_unit == self.groups[0]
        both = np.intersect1d(subjects[effect], subjects[in_reference])
        if 2 * len(both) == np.count_nonzero(effect | in_reference):
            fixed = _independent([*fixed, *np.eye(subjects.max() + 1)[subjects].T])
            text = "Subjects that are in both groups were compared with themselves."
            notes.append(note("paired", text))
        elif subjects.max() + 1 < len(units):
            # A term for each subject would leave nothing of those that are in one group only.
            correlated = subjects
            text = (
                "Some subjects are in several groups and some in one. All were used, with the "
                "subject as a random effect."
            )
            notes.append(note("partly_paired", text))

        batched = _independent([*fixed, *(weights[units] @ self.batches).T])
        if len(_independent([*batched, effect])) == len(batched):
            text = (
                f"group and batch coincide for '{group}' and '{self.groups[0]}', so a "
                "difference between them cannot be told from one between batches. Any finding "
                "may be due to the day of measuring. Measure both groups in one batch."
            )
            notes.append(warning("confounded", text))
        elif len(batched) + 1 >= len(units):
            text = "the batches have too few subjects to be allowed for."
            notes.append(warning("small_batches", text))
        else:
            fixed = batched
        return Model(units, np.column_stack([*fixed, effect]), notes, correlated)


def names_of(title: str, given: Any, count: int) -> list[str]:
    """Return an argument with a name or None for each section as text, which is empty for None."""
    if given is None:
        return [""] * count
    if np.shape(given) != (count,):
        raise InputError(f"Give {title} as a list of {count}: a name for each section.")
    return ["" if is_blank(name) else str(name).strip() for name in given]


def _independent(columns: list[np.ndarray]) -> list[np.ndarray]:
    """Return the columns without those that earlier ones add up to."""
    kept: list[np.ndarray] = []
    basis = np.zeros((0, len(columns[0])))
    for column in columns:
        rest = column - (basis @ column) @ basis
        if (length := np.linalg.norm(rest)) > 1e-7:
            kept.append(column.astype(float))
            basis = np.vstack([basis, rest / length])
    return kept
