"""Find the regions that are one tissue in different sections.

Given a region too many, a clustering parts a tissue between the subjects, and often between the
groups. A change of its ions then looks like a change of area. Two such regions hardly ever lie in
one section, and their spectra are nearer than those of tissues that do. A lesion is told from them
by lying beside the tissue that it arose in.
"""

from itertools import combinations

import numpy as np

from napari_onmf.stats.groups.measure import Measured

FEWEST_PIXELS = 10
"""With fewer, a section does not count as having a region."""

_TOGETHER, _SIDE_BY_SIDE = 0.7, 0.25  # of the smaller region that the other matches in its section
_NOISE_CUT = 2.5  # squared deviations of a pixel: cutting noise in two gives 8 / pi
_NEAR = 0.4  # of the squared distance to the tissues that lie beside them
_MOST_CHANNELS = 500
_FLOOR = 0.05  # of a channel's mean; is added, so that an absent ion has a logarithm
_RIDGE = 0.05


def find_tissues(measured: Measured, used: np.ndarray) -> list[list[int]]:
    """Return the indices of the regions that make up each tissue, in the ``used`` sections."""
    tissues = [[region] for region in range(len(measured.pixels))]
    while pair := RegionPairs(measured.pooled(tissues), used).nearest_twins():
        tissues[pair[0]] = sorted(tissues[pair[0]] + tissues.pop(pair[1]))
    return tissues


class RegionPairs:
    """How the regions of the ``used`` sections lie to each other, in space and in their spectra."""

    def __init__(self, measured: Measured, used: np.ndarray) -> None:
        means, pixels = measured.means[:, used], measured.pixels[:, used]
        bright = np.argsort(-means.mean(axis=1).max(axis=0), kind="stable")[:_MOST_CHANNELS]
        bright = bright[means[..., bright].any(axis=(0, 1))]
        self._means, self._roots = means[..., bright], measured.roots[:, used][..., bright]
        self._pixels = pixels * (pixels >= FEWEST_PIXELS)
        self._shares = self._pixels / pixels.sum(axis=0).clip(1)
        self._present = np.flatnonzero(self._pixels.any(axis=1)).tolist()

    def overlap(self, a: int, b: int, sections: np.ndarray | slice = slice(None)) -> float:
        """Return the share of the smaller region that the other matches in the same sections."""
        both = self._shares[[a, b]]
        return float(both.min(axis=0)[sections].sum() / max(both.sum(axis=1).min(), 1e-12))

    def side_by_side(self, a: int, b: int) -> bool:
        """Return whether sections hold both regions, with spectra that differ there."""
        sizes, roots = self._pixels[[a, b], :, None].clip(1), self._roots[[a, b]]
        scatter = np.sum(sizes * (self._means[[a, b]] - roots**2), axis=0) / sizes.sum(axis=0)
        varies = scatter > 1e-9 * roots.max(axis=0) ** 2
        squares = (roots[0] - roots[1]) ** 2 / np.where(varies, scatter, 1e-30)
        apart = np.sum(squares - varies * np.sum(1 / sizes, axis=0), axis=1)
        return self.overlap(a, b, apart > _NOISE_CUT) >= _SIDE_BY_SIDE

    def nearest_twins(self) -> tuple[int, int] | None:
        """Return the two regions that are most surely one tissue, if any are."""
        pairs = [
            (a, b)
            for a, b in combinations(self._present, 2)
            if self.overlap(a, b) < _TOGETHER and not self.side_by_side(a, b)
        ]
        if not pairs or len(self._present) < 3:
            return None
        beside = {
            a: [b for b in self._present if b != a and self.side_by_side(a, b)]
            for a in np.unique(pairs).tolist()
        }
        by_region, by_section = self._distances(_RIDGE, 1e-6), self._distances(1e-6, _RIDGE)
        ratios = []
        for a, b in pairs:
            others = [(own, c) for own in (a, b) for c in beside[own]]
            others = others or [(a, c) for c in self._present if c not in (a, b)]
            # A section of one tissue cannot show what is its own gain, and what the tissue's.
            views = by_region + by_section if beside[a] and beside[b] else by_region
            ratio = np.inf
            for distances, noise in views:
                usual = np.quantile([distances[pair] for pair in others], 0.5, method="lower")
                if usual > noise[a, b]:
                    ratio = min(ratio, distances[a, b] / usual)
            ratios.append(ratio)
        return pairs[int(np.argmin(ratios))] if min(ratios) < _NEAR else None

    def _distances(
        self, section_ridge: float, region_ridge: float
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Fit log intensity as section plus region; return the regions' squared distances.

        They come twice, by mean and by median over the channels, each less what subjects vary by,
        and with that amount. Where no section links two regions, the ridges decide whether their
        difference is put down to the sections.
        """
        (n_regions, n_sections), (region, section) = self._pixels.shape, np.nonzero(self._pixels)
        means, shares = self._means[region, section], self._shares[region, section]
        logs = np.log(means + _FLOOR * means.mean(axis=0).clip(1e-300))
        logs -= logs.mean(axis=0)
        # A few stray pixels of a region say little about it.
        weights = np.minimum(2 * shares / self._shares.max(axis=1)[region], 1)
        design = np.hstack([np.eye(n_regions)[region], np.eye(n_sections)[section]])
        ridge = np.diag([region_ridge] * n_regions + [section_ridge] * n_sections)
        fit = np.linalg.solve(design.T * weights @ design + ridge, design.T * weights)
        residuals = (logs - design @ (fit @ logs)) * np.sqrt(weights)[:, None]
        df = len(logs) - np.linalg.matrix_rank(design)
        effects, covariance = fit[:n_regions] @ logs, fit[:n_regions] / weights @ fit[:n_regions].T
        leverage = np.add.outer(*[np.diag(covariance)] * 2) - 2 * covariance
        found = []
        for size in _mean_square, _robust_square:
            noise = leverage * (size(residuals).sum() / df if df else 0)
            found.append((np.array([size(effects - own) for own in effects]) - noise, noise))
        return found


def _mean_square(differences: np.ndarray) -> np.ndarray:
    return np.mean(differences**2, axis=-1)


def _robust_square(differences: np.ndarray) -> np.ndarray:
    """Return the variance of most channels, whatever a minority of them does."""
    centred = differences - np.median(differences, axis=-1, keepdims=True)
    return (1.4826 * np.median(np.abs(centred), axis=-1)) ** 2
