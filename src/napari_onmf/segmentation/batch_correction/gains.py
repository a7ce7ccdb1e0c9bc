"""A gain for each ion in each batch, from the micro-clusters that batches have in common.

Sections hold their regions in different shares, so the ratio of their means is no gain. But a gain
moves all micro-clusters of a section alike, and tissue differs in few directions. So the first
guess is the part of that ratio which tissue cannot explain. Then each micro-cluster is paired with
its nearest in every other section, and the gains are fitted to the pairs that agree, in turns. No
batch is the reference: the gains are those against the geometric mean of all.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from napari_onmf.core import progress
from napari_onmf.numerics.matrix import as_matrix
from napari_onmf.numerics.svd import truncated_svd
from napari_onmf.segmentation.batch_correction.micro_clusters import MicroClusters

_FLOOR = 0.3  # of an ion's mean: below it, a ratio of intensities counts for little
_LEAST_ERROR = 0.1  # of a micro-cluster's logarithm, so that the steadiest ions do not decide alone
_GUESSES, _MOST_ROUNDS, _SETTLED = 4, 20, 2e-3
_TISSUE_RANK = 24
_LEAST_CHANGE = 0.002  # in the mean of the pairs, which keeps an ion that few have from any gain
_ALIKE_ERRORS = 2.0  # micro-clusters of one region err alike, so their mean errs more than it would
_SPREADS = np.geomspace(0.004, 2, 19)
_LARGEST = 2.5  # logarithm of a gain
_UNMENDED = 0.4  # the difference left at which an ion is taken to be missing from a batch
_SAME_CONTRAST = 0.3  # correlation of the differences within a batch with those of its partners
_FEATURELESS = 0.06  # spread of a batch's micro-clusters, beyond their noise
_NEGLIGIBLE = 0.02
_SECOND_START_CHANNELS = 512  # with more, it is slow
_SAME_TISSUE, _CLEARLY_BETTER = 0.8, 0.1  # that correlation; the logarithm of a squared distance
_ONE_REGION, _FAR_BETTER = 0.85, 0.8  # a share of a section; such a logarithm


@dataclass(frozen=True)
class Gains:
    """What each batch's spectra are divided by.

    Attributes
    ----------
    factors : numpy.ndarray
        (batches, channels), with the batch's overall brightness.
    spreads : numpy.ndarray
        The standard deviation, over ions, of the logarithm of each batch's gains.
    missing : numpy.ndarray
        True for ions that some batch lacks where others have them, which no gain mends.
    unproven : numpy.ndarray
        True for batches that share no contrast between two kinds of tissue with the others.
    """

    factors: np.ndarray
    spreads: np.ndarray
    missing: np.ndarray
    unproven: np.ndarray


class LogSpectra:
    """The micro-clusters, less their batches' gains, as logarithms in which ions count alike."""

    def __init__(self, micro: MicroClusters, batches: np.ndarray) -> None:
        self.micro, self.batches = micro, batches
        self.logs = np.zeros((batches.max() + 1, len(micro.noise)))
        weights = 1 / (micro.noise + _LEAST_ERROR**2)
        self.weights = (weights / weights.sum()).astype(np.float32)
        self._floor = (_FLOOR + 2 * np.sqrt(micro.noise)).astype(np.float32)
        self.points = np.empty_like(micro.spectra)
        self.sizes = np.empty(micro.shares.shape)
        self.rescale()

    def rescale(self) -> None:
        """Measure each ion's mean anew, and place every micro-cluster."""
        level = np.zeros(self.logs.shape[1])
        for spectra, shares, batch in zip(
            self.micro.spectra, self.micro.shares, self.batches, strict=True
        ):
            even = spectra * np.exp(-self.logs[batch])
            level += shares / even.sum(axis=1).clip(1e-300) @ even
        self._level = np.where(level > 0, level, 1)
        for batch in range(len(self.logs)):
            self.place(batch)

    def place(self, batch: int) -> None:
        """Bring a batch's points up to date with its gains."""
        own = self.batches == batch
        even = self.micro.spectra[own] * np.exp(-self.logs[batch])
        self.points[own], self.sizes[own] = self.locate(even)

    def locate(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return spectra without gains as points, and the sizes that they were divided by."""
        relative = spectra / self._level
        sizes = ((np.sqrt(relative) @ self.weights) ** 2).clip(1e-300)
        return np.log(relative / sizes[..., None] + self._floor).astype(np.float32), sizes

    def distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the mean squared difference between each of (n, channels) and each of others."""
        lengths = [np.einsum("ij,ij,j->i", each, each, self.weights) for each in (first, second)]
        return (lengths[0][:, None] + lengths[1] - 2 * (first * self.weights) @ second.T).clip(1e-6)

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """Return by how much points move for a step in the logarithm of a gain."""
        return 1 - self._floor * np.exp(-points)


@dataclass(frozen=True)
class _Pairing:
    """A batch's micro-clusters, each with its weight and the mean of its partners."""

    weights: np.ndarray
    points: np.ndarray
    partners: np.ndarray
    brightness: float


def fit_gains(micro: MicroClusters, batches: np.ndarray, areas: np.ndarray | None = None) -> Gains:
    """Fit the gains.

    Parameters
    ----------
    micro : MicroClusters
        Of sections in two or more batches, none of them empty.
    batches : numpy.ndarray
        Each section's batch, from 0.
    areas : numpy.ndarray, optional
        The pixels of each region, if batch 0 is a saved result beside one other section. It is
        then the standard, which otherwise is the geometric mean of all.
    """
    if areas is not None:
        return _conclude(_beside_result(micro, batches, areas), anchored=True)
    # Batches take turns. Their spectra decide in which order, so that the user's plays no part.
    ranks = np.argsort(np.argsort(_distances_to_mean(micro, batches), kind="stable"))
    sections = np.lexsort((-micro.shares.max(axis=1), ranks[batches]))
    ordered = MicroClusters(micro.spectra[sections], micro.shares[sections], micro.noise)
    found = _conclude(_fitted(ordered, ranks[batches][sections], False), anchored=False)
    return Gains(found.factors[ranks], found.spreads[ranks], found.missing, found.unproven[ranks])


def _distances_to_mean(micro: MicroClusters, batches: np.ndarray) -> np.ndarray:
    """Return how far each batch's micro-clusters lie from the mean of all, on average."""
    state, shares = LogSpectra(micro, batches), micro.shares
    middle = np.tensordot(shares, state.points) / shares.sum()
    away = np.einsum("sm,smj,j->s", shares, (state.points - middle) ** 2, state.weights)
    return np.bincount(batches, away) / np.bincount(batches)


def _beside_result(micro: MicroClusters, batches: np.ndarray, areas: np.ndarray) -> LogSpectra:
    """Fit a section's gains, unless it matches the result without any, as a whole or by regions."""
    none, spectra = LogSpectra(micro, batches), micro.spectra
    means = areas @ spectra[0, : len(areas)], micro.shares[1] @ spectra[1]
    wholes = none.locate(np.stack(means))[0]
    if none.distances(wholes, wholes)[0, 1] < _NEGLIGIBLE**2:
        return none
    if (left := _unmixed(none)) < np.log(2 * _NEGLIGIBLE**2):
        return none
    fitted = _fitted(micro, batches, True)
    if left < _unmixed(fitted) + _CLEARLY_BETTER:
        return none
    # A section of one region varies too, and a false gain can lay that variation over two regions.
    nearest = none.distances(none.points[1], none.points[0, : len(areas)]).argmin(axis=1)
    is_one_region = np.bincount(nearest, micro.shares[1]).max() >= _ONE_REGION
    is_explained = _unmixed(none, conversely=True) < _unmixed(fitted, conversely=True) + _FAR_BETTER
    return none if is_one_region and is_explained else fitted


def _fitted(micro: MicroClusters, batches: np.ndarray, anchored: bool) -> LogSpectra:
    state = LogSpectra(micro, batches)
    _settle(state, anchored, _GUESSES)
    # Where the gains dwarf the tissue's contrasts, micro-clusters can settle on the wrong partners.
    if len(micro.noise) <= _SECOND_START_CHANNELS:
        rival = LogSpectra(micro, batches)
        _overlay(rival)
        _settle(rival, anchored, 0)
        alike = min(_correlation(rival, _pair(rival, batch)) for batch in range(len(rival.logs)))
        better = alike >= _SAME_TISSUE and _mismatch(rival) < _mismatch(state) - _CLEARLY_BETTER
        if better and (not anchored or _unmixed(rival) < _unmixed(state)):
            return rival
    return state


def _settle(state: LogSpectra, anchored: bool, guesses: int) -> None:
    for done in range(guesses + _MOST_ROUNDS):
        progress.report("Fitting the gains", done, guesses + _MOST_ROUNDS)
        before = state.logs.copy()
        tissue = _within_sections(state) if done < guesses else None
        for batch in range(int(anchored), len(state.logs)):
            progress.checkpoint()
            pairing = _pair(state, batch) if tissue is None else _pair_with_all(state, batch)
            state.logs[batch] = _step(state, batch, pairing, tissue)
            state.place(batch)
        state.logs -= 0 if anchored else state.logs.mean(axis=0)
        state.rescale()
        if tissue is None and _spread(state, state.logs - before).max() < _SETTLED:
            break


def _overlay(state: LogSpectra) -> None:
    """Start from the pairing of two micro-clusters, one in batch 0, that suits the rest best."""
    spectra, shares = state.micro.spectra, state.micro.shares
    lead, *others = (int(np.argmax(state.batches == b)) for b in range(len(state.logs)))
    marks, points = (each[lead][shares[lead] > 0] for each in (spectra, state.points))
    for batch, section in enumerate(others, 1):
        progress.checkpoint()
        own, best = spectra[section][shares[section] > 0], np.inf
        least = 1e-3 * own.mean(axis=0) + 1e-30, 1e-3 * marks.mean(axis=0) + 1e-30
        for logs in np.log((own[:, None] + least[0]) / (marks + least[1])).reshape(
            -1, len(state.weights)
        ):
            logs = (logs - logs @ state.weights).clip(-_LARGEST, _LARGEST)
            cost = _log_apart(state.distances(state.locate(own * np.exp(-logs))[0], points))
            if cost < best:
                best, state.logs[batch] = cost, logs
    state.rescale()


def _mismatch(state: LogSpectra) -> float:
    """Return how far the micro-clusters of each batch lie from those of batch 0."""
    present = state.micro.shares > 0
    lead, *others = (
        state.points[present & (state.batches == batch)[:, None]]
        for batch in range(len(state.logs))
    )
    return max(_log_apart(state.distances(own, lead)) for own in others)


def _unmixed(state: LogSpectra, conversely: bool = False) -> float:
    """Return how far saved regions lie from the nearest mixtures of the other's micro-clusters.

    A region's mean lies between them. A false gain can always bring it nearer to one of them,
    but seldom to their mixture. With ``conversely``, the two change places.
    """
    regions, own = (
        points[shares > 0] * np.sqrt(state.weights, dtype=float)
        for points, shares in zip(state.points, state.micro.shares, strict=True)
    )
    if conversely:
        regions, own = own, regions
    heavy = np.full(len(own), 100.0)  # an equation that makes the shares add up to 1
    target = np.append(np.zeros(len(state.weights)), heavy[0])
    apart = np.array([nnls(np.vstack([(own - mean).T, heavy]), target)[1] for mean in regions])
    return float(np.log(apart**2 + _NEGLIGIBLE**2).mean())


def _log_apart(distances: np.ndarray) -> float:
    return float(np.mean([np.log(distances.min(axis=a) + _NEGLIGIBLE**2).mean() for a in (0, 1)]))


def _within_sections(state: LogSpectra) -> np.ndarray:
    """Return a few rows whose products with themselves add up to the tissue's covariance."""
    shares = state.micro.shares.astype(np.float32)
    # A small region here may be a large one there, so its share counts for little.
    weights = np.sqrt(shares) / np.sqrt(shares).sum()
    centred = state.points - np.einsum("sm,smj->sj", shares, state.points)[:, None]
    return _leading(state, (centred * np.sqrt(weights)[..., None]).reshape(shares.size, -1))


def _leading(state: LogSpectra, rows: np.ndarray) -> np.ndarray:
    if len(rows) <= _TISSUE_RANK:
        return rows
    weighted = as_matrix((rows * np.sqrt(state.weights)).astype(np.float32))
    left = truncated_svd(weighted, _TISSUE_RANK, np.random.default_rng(0), n_power=2)[0]
    return left.T.astype(rows.dtype) @ rows


def _pair_with_all(state: LogSpectra, batch: int) -> _Pairing:
    own, shares = state.batches == batch, state.micro.shares
    others = (shares * ~own[:, None] / shares[~own].sum()).astype(np.float32)
    points = state.points[own].reshape(-1, len(state.weights))
    mean = np.broadcast_to(np.tensordot(others, state.points), points.shape)
    return _Pairing(shares[own].ravel() / shares[own].sum(), points, mean, 0.0)


def _pair(state: LogSpectra, batch: int) -> _Pairing:
    shares, own = state.micro.shares, state.batches == batch
    present = (shares > 0) & own[:, None]
    points, everywhere = state.points[present], state.points.reshape(shares.size, -1)
    distances = state.distances(points, everywhere).reshape(-1, *shares.shape).astype(float)
    distances[:, shares == 0] = np.inf
    others = np.flatnonzero(~own & shares.any(axis=1))
    distances = distances[:, others]
    nearest, apart = distances.argmin(axis=2), distances.min(axis=2)
    back = distances.min(axis=0)[np.arange(len(others)), nearest]
    # Tissue that the other section lacks is far from its nearest, which has a nearer partner.
    weights = (back / apart / (apart + np.quantile(apart, 0.2))) ** 2
    weights *= np.sqrt(shares[present][:, None] * shares[others, nearest])
    links = np.zeros((len(points), *shares.shape), np.float32)
    links[np.arange(len(points))[:, None], others, nearest] = weights / weights.sum(axis=1)[:, None]
    ratios = np.log(state.sizes[present][:, None] / state.sizes[others, nearest])
    return _Pairing(
        weights.sum(axis=1) / weights.sum(),
        points,
        links.reshape(len(points), -1) @ everywhere,
        float(np.average(ratios, weights=weights)),
    )


def _step(
    state: LogSpectra, batch: int, pairing: _Pairing, uncertainty: np.ndarray | None
) -> np.ndarray:
    """Return the logarithms of the gains that a pairing asks for, as far as they can be trusted."""
    weights, differences = pairing.weights[:, None], pairing.points - pairing.partners
    own, other = state.slopes(pairing.points), state.slopes(pairing.partners)
    slopes = ((own + other) / 2).clip(1e-3)
    if uncertainty is None:  # a pair tells of an ion's gain only if both have the ion
        weights = weights * np.minimum(own, other).clip(1e-4)
    slope = np.sum(weights * slopes, axis=0)
    step = np.sum(weights * differences, axis=0) / slope
    noise = state.micro.noise * np.sum(weights**2, axis=0) / weights.sum(axis=0) ** 2
    noise += (_LEAST_CHANGE / slope) ** 2
    if uncertainty is None:  # where the pairs disagree, the difference is one of tissue
        uncertainty = _leading(
            state, _ALIKE_ERRORS * weights * (differences - slopes * step) / slope
        )
    else:
        uncertainty = uncertainty / slope
    asked = state.logs[batch] + step.clip(-1.5, 1.5)
    return _shrunk(asked - asked @ state.weights, noise, uncertainty).clip(-_LARGEST, _LARGEST)


def _shrunk(values: np.ndarray, noise: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
    """Return the gains' posterior mean, at the spread that makes ``values`` likeliest.

    The values are gains of one spread, plus independent ``noise``, plus a normal mix of the rows of
    ``uncertainty``.
    """
    best, found = np.inf, values
    for spread in _SPREADS:
        variance = spread**2 + noise
        scaled = uncertainty / variance
        inner = np.eye(len(uncertainty)) + scaled @ uncertainty.T
        solved = values / variance - np.linalg.solve(inner, scaled @ values) @ scaled
        cost = values @ solved + np.log(variance).sum() + np.linalg.slogdet(inner)[1]
        if cost < best:
            best, found = cost, spread**2 * solved
    return found


def _spread(state: LogSpectra, logs: np.ndarray) -> np.ndarray:
    return np.sqrt((logs - (logs @ state.weights)[..., None]) ** 2 @ state.weights)


def _conclude(state: LogSpectra, anchored: bool) -> Gains:
    """Keep the gains that the tissue bears out, and add each batch's brightness."""
    logs, count = state.logs, len(state.logs)
    pairings = [_pair(state, batch) for batch in range(count)]
    unproven = np.array([_correlation(state, pairing) < _SAME_CONTRAST for pairing in pairings])
    corrected = np.ones(count, bool)
    if np.count_nonzero(~unproven) >= 2:
        # One that is far off, where the others agree, more likely holds another tissue.
        if not anchored:
            logs = logs - logs[~unproven].mean(axis=0)
        spreads = _spread(state, logs)
        corrected = spreads <= 3 * spreads[~unproven].max() + _NEGLIGIBLE
    elif not anchored and all(_is_featureless(state, batch) for batch in range(count)):
        corrected[:] = False  # nothing would be left to tell apart
    unproven &= _spread(state, logs) > 2 * _NEGLIGIBLE
    if _spread(state, logs[corrected]).max(initial=0) < _NEGLIGIBLE:
        logs = np.zeros_like(logs)
    logs = logs * corrected[:, None]

    missing = np.zeros(logs.shape[1], bool)
    for batch in np.flatnonzero(corrected & ~unproven):
        pairing = pairings[batch]
        left = pairing.weights @ (pairing.points - pairing.partners)
        own, other = (pairing.weights @ state.slopes(x) for x in (pairing.points, pairing.partners))
        missing |= (np.abs(left) > _UNMENDED) & (
            np.minimum(own, other) < np.maximum(own, other) / 4
        )
    # Each ratio is to the other batches, so it overstates that to the mean of all.
    brightness = np.array([pairing.brightness for pairing in pairings]) * corrected
    brightness *= (np.arange(count) > 0) if anchored else 1 - 1 / count
    return Gains(np.exp(logs + brightness[:, None]), _spread(state, logs), missing, unproven)


def _correlation(state: LogSpectra, pairing: _Pairing) -> float:
    weights = pairing.weights
    own, other = (each - weights @ each for each in (pairing.points, pairing.partners))
    both = weights @ (own**2 + other**2) @ state.weights
    return float(2 * weights @ (own * other) @ state.weights / max(both, 1e-12))


def _is_featureless(state: LogSpectra, batch: int) -> bool:
    own = state.batches == batch
    weights = state.micro.shares[own].ravel() / state.micro.shares[own].sum()
    points = state.points[own].reshape(len(weights), -1)
    noise = state.micro.noise * (weights @ state.slopes(points)) ** 2
    return bool(
        (weights @ (points - weights @ points) ** 2 - 2 * noise) @ state.weights < _FEATURELESS**2
    )
