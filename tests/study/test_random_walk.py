"""Random actions on a study, after each of which all that it promises must still hold.

For a longer search: ``ONMF_WALKS=200 pytest tests/study/test_random_walk.py``.
"""

import dataclasses
import os
import warnings

import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.study.history import MOST_STEPS

STEPS = 45
NAMES = ["tumour", "Cluster 1", "肝臓", "<b>/", " ", 101]


def frozen(value):
    """Return a copy of any part of a study that compares by value, however it was stored."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.compare]
        value = {name: getattr(value, name) for name in names}
    if isinstance(value, np.ndarray):
        return value.shape, value.astype(float).tobytes()
    if isinstance(value, dict):
        return {key: frozen(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [*map(frozen, value)]
    return value if value == value else "nan"


def picture_of(study):
    """Return all that undo and the file must keep, by flat names. New fields join it unasked."""
    seen = {"order": [s.name for s in study], "recipe": study.recipe, "choices": study.choices}
    groups = []
    for section in study:
        parts = section.parts()
        parts["geometry"] = section.geometry.to_world(2)
        parts["cube"] = section.cube.shape, section.cube.fingerprint, section.cube.modality
        parts["stain"] = section.stain and section.stain.levels
        for number, run in enumerate(parts.pop("runs")):
            groups += [] if run.group in groups else [run.group]
            tree = run.tree and (run.tree.leaves, run.tree.names, run.tree.colors)
            parts[f"run {number}"] = run.name, run.kept, run.locked, groups.index(run.group), tree
            fields = vars(run.result) | {"geometry": None, "recipe": run.result.recipe.to_dict()}
            parts |= {f"run {number} {name}": value for name, value in fields.items()}
        seen |= {f"{section.name}: {name}": value for name, value in parts.items()}
    return frozen(seen)


def differences(first, second):
    return sorted(key for key in {*first, *second} if first.get(key) != second.get(key))


def assert_consistent(study):
    assert len({section.name for section in study}) == len(study.sections)
    for section in study:
        assert len({run.key for run in section.runs}) == len(section.runs)
        for run in section.runs:
            result, count = run.result, run.result.n_clusters
            assert result.labels.shape == section.shape and result.labels.max() <= count
            assert len(result.names) == len(set(result.colors)) == len(result.mean_spectra) == count
            assert np.isfinite(result.spectra).all() and np.isfinite(result.memberships).all()
            assert run.tree is None or len(run.tree.leaves) == count
            assert run.locked <= set(range(1, count + 1))
            for twin in study.sharing(run).values():
                assert (twin.result.names, twin.result.colors) == (result.names, result.colors)
            areas = onmf.region_areas(result)
            assert areas["pixels"].sum() == np.count_nonzero(result.labels)
            assert areas.empty or areas["fraction"].sum() == pytest.approx(1)


class Walker:
    def __init__(self, seed, folder):
        self.rng, self.folder, self.study = np.random.default_rng(seed), folder, onmf.Study()
        self.done, self.undone, self.on_disk = [], [], None

    def any_of(self, *values):
        return values[self.rng.integers(len(values))]

    def new_cube(self):
        shape = self.rng.integers(9, 14, 2)
        rows, cols = np.indices(shape)
        quarters = 2 * (rows >= shape[0] / 2) + (cols >= shape[1] / 2)
        spectra = (5 + 40 * np.eye(4).repeat(3, axis=1)) * self.rng.lognormal(0, 0.2, 12)
        array = self.rng.poisson(spectra[quarters]).astype(np.float32)
        np.save(path := self.folder / f"{self.rng.integers(2**32)}.npy", array)
        return self.study.add_section(self.any_of(array, path), self.any_of(*NAMES), channel_axis=2)

    def actions(self):
        """Return each action by its name, with how often to take it."""
        study, rng, any_of = self.study, self.rng, self.any_of
        if not study.sections:
            return {"add_section": (1, self.new_cube)}
        at = any_of(*study.sections)
        count, blank = at.result.n_clusters if at.result else 3, np.zeros(at.shape, np.uint8)
        one, two = int(rng.integers(1, count + 2)), rng.integers(1, count + 1, 2).tolist()
        some = any_of(None, None, [s for s in study if rng.random() < 0.6])
        method, points = any_of("kmeans", "kmeans", "auto"), rng.uniform(0, 9, (3, 2))

        def dabbed(labels, value, size):
            labels, (top, left) = np.array(getattr(labels, "labels", blank)), rng.integers(at.shape)
            labels[top : top + size, left : left + size] = value
            return labels

        def calling(name, *arguments, **keywords):
            return lambda: getattr(study, name)(*arguments, **keywords)

        calls = {
            "remove_section": (1, at),
            "split_section": (1, at),
            "set_mask": (2, any_of(None, dabbed(None, 1, 7), 1 - dabbed(None, 1, 5)), at),
            "detect_tissue": (1, at),
            "set_recipe": (1, onmf.Recipe(transform=any_of("none", "sqrt", "log"))),
            "follow_hints": (4,),
            "clear_hints": (1,),
            "add_region": (2, any_of(*NAMES), at),
            "open_region": (2, one, at),
            "close_regions": (2, two, at),
            "cut_tree": (3, int(rng.integers(1, 6)), at),
            "merge": (3, two, at),
            "split": (3, one, 2, at),
            "paint": (3, dabbed(at.result, one - any_of(0, 1), 6), at),
            "rename": (3, one, str(any_of(*NAMES)), at),
            "recolor": (1, {one: f"#{rng.integers(2**24):06x}"}, at),
            "lock_regions": (2, one, at),
            "unlock_regions": (1, two, at),
            "set_truth": (2, any_of(None, rng.integers(4, size=at.shape)), at),
            "match_colors": (2, at),
            "set_stain": (2, any_of(None, rng.integers(255, size=(20, 30), dtype="u1")), at),
            "align_landmarks": (1, 2 * points, points, at),
            "arrange": (1,),
            "choose_result": (2, int(rng.integers(len(at.runs) + 1)), at),
            "apply_result": (1, any_of(*study.sections).result or "none.onmf", at),
            "add_result": (1, at.result, at, any_of(*NAMES)),
            "compare_groups": (1,),
            "undo": (4,),
            "redo": (3,),
            "save": (4, self.folder / "walk.onmf-study"),
        }
        design, strokes = any_of("group", "batch", "subject"), dabbed(at.hints, one, 2)
        return {name: (often, calling(name, *given)) for name, (often, *given) in calls.items()} | {
            "add_section": (5 if len(study.sections) < 4 else 0, self.new_cube),
            "segment": (7, calling("segment", any_of(None, 2, 3, 5), method, sections=some)),
            "segment unguided": (1, calling("segment", 3, method, guided=False)),
            "grow_tree": (3, calling("grow_tree", int(rng.integers(2, 6)), sections=some)),
            "set_hints": (4, calling("set_hints", strokes, at, hold=any_of(True, False))),
            "assign": (3, calling("assign", at, **{design: any_of("x", "y", "")})),
            "set_choices": (1, calling("set_choices", matrix=any_of(None, "DHB"))),
        }

    def step(self):
        study, actions = self.study, self.actions()
        weights = np.array([often for often, _ in actions.values()])
        name = str(self.rng.choice(list(actions), p=weights / weights.sum()))
        print(name)  # pytest shows the way that led to a failure
        before, revision = picture_of(study), study.revision
        try:
            answer = actions[name][1]()
        except onmf.InputError:
            assert not differences(before, picture_of(study)), "a refusal changed the study"
            return
        assert_consistent(study)
        after = picture_of(study)
        if name in ("undo", "redo"):
            source, target = (self.done, self.undone)[:: 1 if name == "undo" else -1]
            assert bool(answer) == bool(source)
            assert not differences(source.pop() if source else before, after)
            target += [before] if answer else []
        elif name == "save":
            reopened = onmf.load_study(study.path)
            self.on_disk = picture_of(reopened)
            assert not (reopened.notes or reopened.modified or study.modified)
            if self.any_of(True, False):
                self.study, self.done, self.undone = reopened, [], []
        elif study.revision is not revision:
            self.done, self.undone = [*self.done, before][-MOST_STEPS:], []
        elif name != "follow_hints":  # which joins the last step
            assert not differences(before, after), "a change that cannot be undone"
        if study.path and not study.modified:
            assert not differences(self.on_disk, after), "it differs from its file"


@pytest.mark.parametrize("seed", range(int(os.environ.get("ONMF_WALKS", 4))))
def test_a_study_keeps_its_promises_whatever_is_done_to_it(seed, tmp_path):
    walker = Walker(seed, tmp_path)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for _ in range(STEPS):
            walker.step()
