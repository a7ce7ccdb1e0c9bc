"""Align the real bladder and tumour stains after known warps, among what surrounds sections.

python -m benchmarks.alignment [developed] [aside] [parts] [unrelated]. It needs ONMF_DATA.
Errors are mean distances in the cube's pixels, from where the plain stain is laid.
"""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

import napari_onmf as onmf
from benchmarks.alignment_cases import DEVELOPED, SET_ASIDE, Case, beside, make_case
from benchmarks.speed.measure import show
from napari_onmf.core.lazy import cached_property
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.planes import fit_affine, moved
from napari_onmf.core.stains.stain import Stain

FIRST_SEED = 1000  # the method was developed on seeds below it
_LONGEST = 1400  # pixels along a side of a plain stain, at most


@dataclass
class Scene:
    name: str
    cube: np.ndarray
    plain: np.ndarray

    @cached_property
    def tissue(self) -> np.ndarray:
        return onmf.detect_tissue(self.cube)

    @cached_property
    def reference(self) -> Alignment:
        return onmf.align_stain(self.cube, self.plain, mask=self.tissue)

    def pairs(self, case: Case, reference: Alignment) -> tuple[np.ndarray, np.ndarray]:
        """Return points of a case's picture that show the cube's tissue, and their true places."""
        points = np.argwhere(case.shown[::12, ::12]) * 12.0
        places = reference.to_grid(case.to_plain(points))
        pixels = places.round().astype(int)
        on = ((pixels >= 0) & (pixels < self.tissue.shape)).all(axis=1)
        on[on] = self.tissue[*pixels[on].T]
        return points[on], places[on]


class Outcome(NamedTuple):
    kinds: tuple[str, ...]
    verdict: str | None
    error: float
    non_rigid: bool = False
    best_affine: float = np.nan
    matrix_alone: float = np.nan


def picture(path: Path) -> np.ndarray:
    image = Image.fromarray(np.asarray(onmf.read_stain(path).levels[0])).convert("RGB")
    image.thumbnail((_LONGEST, _LONGEST))
    return np.asarray(image)


def load_scenes(data: Path) -> list[Scene]:
    with np.load(data / "scenes" / "bladder.npz") as stored:
        bladder = stored["cube"]
    tumour = onmf.read_cube(data / "tissue/tumour/ExampleTumor2-colData.csv").to_array()
    return [
        Scene("bladder", bladder, picture(data / "tissue/bladder/stain.tif")),
        Scene("tumour", tumour, picture(data / "tissue/tumour/Test_Ref2.jpg")),
    ]


def distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.hypot(*(first - second).T).mean())


def warp(scene: Scene, seed: int, non_rigid: bool, kinds: tuple[str, ...]) -> Outcome:
    case = make_case(scene.plain, seed, non_rigid, kinds)
    points, places = scene.pairs(case, scene.reference)
    found = onmf.align_stain(scene.cube, case.picture, mask=scene.tissue)
    best = distance(moved(points, fit_affine(points, places)), places)
    flat = distance(moved(points, found.matrix), places)
    return Outcome(
        kinds, found.verdict, distance(found.to_grid(points), places), non_rigid, best, flat
    )


def plan(count: int, kinds: tuple[str, ...], seed: int) -> Iterator[tuple[int, bool, tuple]]:
    """Give each case a kind in turn, and one of the developed kinds at random."""
    for number in range(count):
        extra = str(np.random.default_rng(seed + number).choice(DEVELOPED))
        non_rigid = (number // 2 + number // (2 * len(kinds)) * (len(kinds) + 1)) % 2 == 0
        yield (
            seed + number,
            non_rigid,
            tuple(dict.fromkeys([kinds[number // 2 % len(kinds)], extra])),
        )


def tally(title: str, outcomes: list[Outcome]) -> None:
    errors = np.array([outcome.error for outcome in outcomes])
    verdicts = np.array([outcome.verdict for outcome in outcomes])
    counts = " / ".join(str((verdicts == v).sum()) for v in ("good", "check this", "failed"))
    print(
        f"{title}: {len(errors)} cases, {(errors < 2).sum()} under 2 pixels, median "
        f"{np.median(errors):.2f}; good / check this / failed {counts}; "
        f"worst called good {errors[verdicts == 'good'].max(initial=0):.2f}",
        flush=True,
    )


def warps(title: str, scenes: list[Scene], kinds: tuple[str, ...], count: int, seed: int) -> None:
    every = [warp(scenes[case[0] % 2], *case) for case in plan(count, kinds, seed)]
    tally(title, every)
    for outcome in every:
        if outcome.error > 2 or outcome.verdict != "good":
            print(f"  {', '.join(outcome.kinds)}: {outcome.verdict}, {outcome.error:.1f}")
    # The bladder's own stain needs a non-rigid warp, so only the tumour's starts out affine.
    for scene in scenes:
        own = [
            o for o in every[scenes.index(scene) :: 2] if not o.non_rigid and o.verdict != "failed"
        ]
        ours, flat = np.mean([(o.error, o.matrix_alone) for o in own], axis=0)
        print(f"Affine {scene.name}: {ours:.2f} pixels, and {flat:.2f} by the matrix alone")
    show("Share under 2 pixels", np.mean([o.error < 2 for o in every]), title, at_least=0.9)
    wrong = sum(o.error > 5 and o.verdict == "good" for o in every)
    show("Over 5 pixels and called good", wrong, title, at_most=0)
    for non_rigid, name, most in (True, "best_affine", 0.5), (False, "matrix_alone", 1):
        kept = [o for o in every if o.non_rigid == non_rigid and o.verdict != "failed"]
        ours, theirs = np.mean([(o.error, getattr(o, name)) for o in kept], axis=0)
        detail = f"{ours:.2f} beside {theirs:.2f} pixels in {len(kept)} cases that did not fail"
        show(
            f"{'Non-rigid' if non_rigid else 'Affine'}, error over {name}",
            ours / theirs,
            detail,
            at_most=most,
        )


def parts(scenes: list[Scene], seed: int) -> None:
    """Align on a slide of three sections, and with a cube of a fifth of the section."""
    outcomes: dict[str, list[Outcome]] = {}
    for number in range(seed, seed + 6):
        rng, scene, other = (
            np.random.default_rng(number),
            scenes[number % 2],
            scenes[1 - number % 2],
        )
        case = make_case(scene.plain, number, False, ())
        slide = beside(case, [make_case(other.plain, number + k, True, ()) for k in (50, 60)], rng)
        points, places = scene.pairs(slide, scene.reference)
        found = onmf.align_stain(scene.cube, slide.picture, mask=scene.tissue)
        error = distance(found.to_grid(points), places)
        outcomes.setdefault("Three sections", []).append(Outcome((), found.verdict, error))

        points, places = scene.pairs(case, scene.reference)
        side = int(np.sqrt(scene.tissue.sum() / 5))
        while True:
            corner = rng.integers(0, np.subtract(scene.tissue.shape, side))
            window = np.s_[corner[0] : corner[0] + side, corner[1] : corner[1] + side]
            if scene.tissue[window].mean() > 0.85:
                break
        within = ((places >= corner) & (places < corner + side)).all(axis=1)
        points, places = points[within], places[within] - corner
        zoom = np.sqrt(points.var(axis=0).sum() / places.var(axis=0).sum())
        cube = onmf.Cube.from_array(scene.cube[window], pixel_size=zoom * rng.uniform(0.95, 1.05))
        click = points.mean(axis=0) + rng.normal(0, side * zoom / 8, 2)
        for title, stain, near in (
            ("A part, unaided", case.picture, None),
            ("A part, with a click", case.picture, click),
            ("A part, with pixel sizes", Stain([case.picture], (1.0, 1.0)), None),
        ):
            found = onmf.align_stain(cube, stain, mask=scene.tissue[window], near=near)
            error = distance(found.to_grid(points), places)
            outcomes.setdefault(title, []).append(Outcome((), found.verdict, error))
    for title, each in outcomes.items():
        tally(title, each)


def unrelated(scenes: list[Scene], seed: int, data: Path) -> None:
    stains = {scene.name: scene.plain for scene in scenes}
    stains["skin"] = picture(data / "layouts/real/whole_slide/cmu_small_region.svs")
    cubes = {scene.name: scene.cube for scene in scenes}
    cubes["prostate"] = onmf.read_cube(data / "tissue/prostate/prostate_C2SB1.npz")
    cubes["simulated"] = onmf.simulate_section((70, 90), 100, random_state=seed).cube
    verdicts = []
    for name, cube in cubes.items():
        for plain in (plain for other, plain in stains.items() if other != name):
            case = make_case(
                plain, seed + len(verdicts), False, ("tiles",) if len(verdicts) % 2 else ()
            )
            verdicts.append(onmf.align_stain(cube, case.picture).verdict)
    detail = f"of {len(verdicts)} pairs, {verdicts.count('good')} called good"
    show("Unrelated pairs called failed", verdicts.count("failed"), detail, at_least=len(verdicts))


if __name__ == "__main__":
    folder = Path(os.environ.get("ONMF_DATA") or sys.exit("Set ONMF_DATA to the public data."))
    real = load_scenes(folder)
    runs = {
        "developed": lambda: warps("Developed kinds", real, DEVELOPED, 40, FIRST_SEED),
        "aside": lambda: warps("Kinds set aside", real, SET_ASIDE, 20, FIRST_SEED + 40),
        "parts": lambda: parts(real, FIRST_SEED + 100),
        "unrelated": lambda: unrelated(real, FIRST_SEED + 200, folder),
    }
    for name in sys.argv[1:] or runs:
        runs[name]()
