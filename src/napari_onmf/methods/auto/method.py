"""The default method: orthogonal NMF with total variation that takes its settings from the cube.

It reduces the cube (`components`), maps the pixels to points (`embedding`), clusters those
(`readings`), and factorises from there (`factorise`). docs/auto.md gives the reasons. Strokes lead
to `steering`.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from napari_onmf.core.diagnostics import Diagnostic, Remedy, note
from napari_onmf.methods.auto.assignment import margins
from napari_onmf.methods.auto.factorise import Factors, factorise
from napari_onmf.methods.auto.readings import EDGES, TITLES, readings_of
from napari_onmf.methods.auto.steering import steer
from napari_onmf.methods.auto.tuning import TUNING
from napari_onmf.methods.base import Iterate, Method, Parameter, Problem, stopping
from napari_onmf.methods.fernsel.palm import IPALM

READING = Parameter(
    "reading",
    str,
    "auto",
    "How to read the cube: balanced, by its edges alone, coarsely as mixtures of cells, or "
    "unweighted, so that the strongest signals decide.",
    choices=("auto", *TITLES),
)
N_STARTS = Parameter(
    "n_starts",
    int,
    None,
    "How many first guesses to try: by default 24, or five a cluster if that is more.",
    minimum=1,
)
IGNORE_GRADUAL = Parameter(
    "ignore_gradual",
    bool,
    True,
    "Look past changes that have no edges, such as uneven light or preparation, or a drift.",
)
LOW_COUNTS = Parameter(
    "low_counts",
    bool,
    True,
    "Pool neighbouring pixels to find faint regions, and give outlying pixels less weight.",
)
ORTHOGONALITY = Parameter(
    "orthogonality",
    float,
    0.25,
    "How firmly each pixel is pushed into a single cluster. At 1, none along a border is mixed.",
    maximum=1,
)

_SETTLED = 1e-2  # the relative change of the objective in a converged iteration


def solve(
    problem: Problem,
    *,
    reading: str,
    n_starts: int | None,
    ignore_gradual: bool,
    low_counts: bool,
    orthogonality: float,
) -> Iterator[Iterate]:
    """Find the regions, and yield the iterations of the factorisation that starts from them."""
    settings = {"low_counts": low_counts, "ignore_gradual": ignore_gradual, "n_starts": n_starts}
    readings, count = readings_of(problem, settings), problem.n_clusters
    if problem.hints is not None:
        yield from steer(problem, readings, reading)
        return
    regions = readings.regions(readings.best(count) if reading == "auto" else reading, count)
    components, tau = readings.components, TUNING.mixed_border_share * regions.tau
    problem.resolved.update(
        reading=regions.reading.name,
        square_root=components.rooted,
        sketch_rank=components.basis.shape[1],
        noise_share=regions.reading.embedding.noise_share,
        gradual_share=readings.gradual_share(regions),
        n_starts=readings.n_starts(count),
        tau=tau,
    )
    if reading == "auto" and regions.reading.name == EDGES:
        problem.notes.append(describe_gradual())
    problem.notes += components.describe_sample()

    def confidence(factors: Factors) -> np.ndarray:
        labels = factors.memberships.argmax(axis=1)
        return margins(regions.reading.denoised, factors.centres, labels)

    lengths = np.sqrt(problem.X.squared_row_norms).astype(problem.X.dtype)[:, None]
    before = np.inf
    for factors in factorise(regions, count, problem.graph, orthogonality, tau):
        yield Iterate(
            factors.memberships * lengths,
            components.restored(factors.spectra).astype(problem.X.dtype),
            # The driver divides by this to reach the user's units, which this objective lacks.
            factors.objective * problem.scale**2,
            abs(before - factors.objective) <= _SETTLED * abs(factors.objective) + 1e-6,
            confidence=partial(confidence, factors),
        )
        before = factors.objective


def describe_gradual() -> Diagnostic:
    """Return the note on gradual changes that were left out."""
    message = (
        "Gradual changes without edges, such as uneven light or preparation, or a drift, were "
        "left out of the comparison, because the regions explain clearly more without them."
    )
    return note("gradual", message, remedy=Remedy("Keep them", {"ignore_gradual": False}))


AUTO = Method(
    name="auto",
    title="Automatic (recommended)",
    summary="Measures the noise of your data, and sets its own scaling, start and smoothing.",
    citation=f"The model builds on {IPALM.citation}",
    solve=solve,
    parameters=(READING, IGNORE_GRADUAL, LOW_COUNTS, ORTHOGONALITY, N_STARTS, *stopping(50)),
    has_tv=True,
    reduces_data=True,
    takes_hints=True,
)
