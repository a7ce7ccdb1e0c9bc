"""Random strokes in a ground truth, which stand in for a user's brush."""

from functools import partial

import numpy as np

LENGTH = 10
_STEPS = np.array([(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)])


def stroke(free: np.ndarray, start: np.ndarray, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Walk from `start` in a random direction, and turn only to stay where `free` is true."""
    heading, path = rng.integers(8), [(int(start[0]), int(start[1]))]
    while len(path) < LENGTH:
        for turn in rng.choice((-1, 1)) * np.array([0, 1, -1, 2, -2, 3, -3]):
            row, col = (path[-1] + _STEPS[(heading + turn) % 8]).tolist()
            inside = 0 <= row < free.shape[0] and 0 <= col < free.shape[1]
            if inside and free[row, col] and (row, col) not in path:
                heading = (heading + turn) % 8
                path.append((row, col))
                break
        else:
            break
    return path


def stroke_within(free: np.ndarray, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Return a stroke of full length where `free` is true, or else the longest that was found."""
    places, best = np.argwhere(free), []
    for _ in range(30 if len(places) else 0):
        best = max(best, stroke(free, rng.choice(places), rng), key=len)
        if len(best) == LENGTH:
            break
    return best


def _across(truth: np.ndarray, free: np.ndarray, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Return a stroke that runs on over a border, with 4 to 6 of its pixels beyond it."""
    places = np.argwhere(free)
    for _ in range(2000 if len(places) else 0):
        path = stroke(np.ones_like(free), rng.choice(places), rng)
        if 4 <= sum(truth[place] != truth[path[0]] for place in path) <= 6:
            return path
    return stroke_within(free, rng)


def paint(truth: np.ndarray, n_strokes: int, seed: int, astray: float = 0.0) -> np.ndarray:
    """Paint `n_strokes` in each class. The share `astray` of all strokes crosses a border."""
    classes = np.repeat(np.unique(truth[truth > 0]), n_strokes)
    rng = np.random.default_rng(seed)
    crossing = rng.permutation(len(classes)) < int(astray * len(classes) + rng.random())
    hints = np.zeros(truth.shape, np.int32)
    for number, label in enumerate(classes):
        draw = partial(_across, truth) if crossing[number] else stroke_within
        own = np.random.default_rng([seed, number])  # the other strokes stay as they were
        for place in draw((truth == label) & (hints == 0), own):
            hints[place] = label
    return hints
