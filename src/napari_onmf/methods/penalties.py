"""The weights of Fernsel's combined models, and the terms that tie U to its copy W."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_onmf.methods.base import Parameter, Problem
from napari_onmf.methods.contrast import measure_contrast
from napari_onmf.numerics.svd import largest_eigenvalue

ORTHOGONALITY = Parameter(
    "orthogonality", float, 1.0, "How firmly each pixel is pushed into a single cluster."
)
_weight = partial(Parameter, kind=float, default=None, absolute=True)
SIGMA1 = _weight("sigma1", help="Fernsel's sigma 1, in place of orthogonality.")
SIGMA2 = _weight("sigma2", help="Fernsel's sigma 2, in place of orthogonality.")
TAU = _weight("tau", help="Fernsel's tau, in place of smoothing.")

_SIGMA = 0.4
_TAU = 0.3


@dataclass(frozen=True)
class Penalties:
    """The weights of the model, in the units of ``Problem.X``."""

    sigma1: float
    sigma2: float
    tau: float

    @classmethod
    def resolve(
        cls,
        problem: Problem,
        orthogonality: float,
        sigma1: float | None,
        sigma2: float | None,
        tau: float | None,
        tau_factor: float = 1.0,
        noise_share: float = 1.0,
    ) -> "Penalties":
        """Turn the relative settings into weights, unless absolute ones are given; record them."""
        n_pixels, units = problem.X.shape[0], problem.scale**2
        contrast = measure_contrast(problem)
        # Smoothing competes with the noise. Orthogonality competes with the gaps between
        # clusters, and with the smoothing too, which would rather make every column flat.
        # Memberships are about sqrt(K / pixels) in size.
        sigma = _SIGMA * orthogonality * (contrast.signal + noise_share * contrast.noise) * n_pixels
        weight = tau_factor * _TAU * problem.smoothing * contrast.noise
        weight *= math.sqrt(n_pixels / problem.n_clusters)
        penalties = cls(
            sigma if sigma1 is None else sigma1 * units,
            sigma if sigma2 is None else sigma2 * units,
            weight if tau is None or problem.graph is None else tau * units,
        )
        problem.resolved.update({name: value / units for name, value in vars(penalties).items()})
        return penalties

    def coupling(self, U: np.ndarray, W: np.ndarray) -> float:
        """Return the two terms that tie U to W."""
        misfit = np.eye(U.shape[1]) - W.T @ U
        gap = W - U
        return (self.sigma1 * np.vdot(misfit, misfit) + self.sigma2 * float(np.vdot(gap, gap))) / 2

    def coupling_gradient(self, U: np.ndarray, W: np.ndarray) -> np.ndarray:
        """Return the gradient of `coupling` in U. For that in W, swap the arguments."""
        identity = np.eye(U.shape[1], dtype=U.dtype)
        gradient = W @ (self.sigma1 * (W.T @ U) - (self.sigma1 + self.sigma2) * identity)
        gradient += self.sigma2 * U
        return gradient

    def coupling_lipschitz(self, WtW: np.ndarray) -> float:
        """Return the Lipschitz constant of `coupling_gradient` in U, given W'W."""
        return self.sigma1 * largest_eigenvalue(WtW) + self.sigma2
