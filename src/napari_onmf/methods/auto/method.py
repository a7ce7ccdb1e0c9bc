"""The default method: orthogonal NMF with total variation that takes its settings from the cube.

It reduces the cube (`patterns`), learns a metric (`features`, `edges`), searches for regions
(`regions`), and factorises from there (`factorise`). docs/auto.md gives the reasons. Strokes lead
to `steering`.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from napari_onmf.methods.auto.factorise import factorise
from napari_onmf.methods.auto.refine import margins
from napari_onmf.methods.auto.regions import Regions, find_regions
from napari_onmf.methods.auto.steering import steer
from napari_onmf.methods.base import Iterate, Method, Parameter, Problem, stopping
from napari_onmf.methods.fernsel.palm import IPALM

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
    "Look past changes that have no edges, such as matrix crystals, fading ions or a drier rim.",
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

# Mixed borders slide more freely than whole labels, so the full cost would shrink faint regions.
_BORDER_SHARE = 0.6
_SETTLED = 1e-3  # the relative change of the objective in a converged iteration


def solve(
    problem: Problem,
    *,
    n_starts: int | None,
    ignore_gradual: bool,
    low_counts: bool,
    orthogonality: float,
) -> Iterator[Iterate]:
    """Find the regions, and yield the iterations of the factorisation that starts from them."""
    if problem.hints is not None:
        yield from steer(problem, n_starts, low_counts, ignore_gradual)
        return
    regions = find_regions(problem, n_starts, low_counts, ignore_gradual)
    lengths = np.sqrt(problem.X.squared_row_norms).astype(problem.X.dtype)[:, None]
    problem.resolved["tau"] = tau = _BORDER_SHARE * regions.tau
    before = np.inf
    for factors in factorise(regions, problem.graph, orthogonality, tau):
        yield Iterate(
            factors.memberships * lengths,
            factors.spectra.astype(problem.X.dtype),
            # The driver divides by this to reach the user's units, which this objective lacks.
            factors.objective * problem.scale**2,
            abs(before - factors.objective) <= _SETTLED * abs(factors.objective) + 1e-6,
            confidence=partial(_confidence, regions, factors.memberships),
        )
        before = factors.objective


def _confidence(regions: Regions, memberships: np.ndarray) -> np.ndarray:
    return margins(regions.view.denoised, regions.clusters, memberships.argmax(axis=1))


AUTO = Method(
    name="auto",
    title="Automatic (recommended)",
    summary="Measures the noise of your data, and sets its own scaling, start and smoothing.",
    citation=f"The model builds on {IPALM.citation}",
    solve=solve,
    parameters=(IGNORE_GRADUAL, LOW_COUNTS, ORTHOGONALITY, N_STARTS, *stopping(50)),
    has_tv=True,
    reduces_data=True,
    takes_hints=True,
)
