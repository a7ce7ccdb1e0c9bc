"""The loops that measure and undo the shift of profile spectra. See `ProfileDrift` for terms."""

import numpy as np

from napari_onmf.core.threads import inline, kernel

_ROUNDS = 12


@inline
def _under(spectrum: np.ndarray, centre: float, width: float) -> tuple[float, float, float]:
    """Return the slope, the downward curvature and the height of the spectrum under a bell.

    The first two take no notice of a baseline. Their ratio is the step to the top of a peak.
    """
    first, last = int(np.ceil(centre - 4 * width)), int(np.floor(centre + 4 * width))
    slope = curvature = height = 0.0
    if first >= 0 and last < len(spectrum):
        step = 1 / width
        distance = (first - centre) * step
        # Each value of the bell follows from the last by a factor, which spares the exponentials.
        bell, factor = np.exp(-0.5 * distance**2), np.exp(-distance * step - 0.5 * step**2)
        shrink = np.exp(-(step**2))
        for point in range(first, last + 1):
            value = spectrum[point] * bell
            slope += value * distance * step
            curvature += value * (1 - distance**2) * step**2
            height += value
            distance, bell, factor = distance + step, bell * factor, factor * shrink
    return slope, curvature, height


@kernel
def peak_offsets(spectra: np.ndarray, peaks: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return the (3, spectra, landmarks) slopes, curvatures and heights at shifted landmarks."""
    found = np.empty((3, len(spectra), peaks.shape[1]))
    for row in range(len(spectra)):
        for peak in range(peaks.shape[1]):
            centre = peaks[0, peak] + shifts[row, 0] + shifts[row, 1] * peaks[3, peak]
            under = _under(spectra[row], centre, peaks[1, peak])
            found[0, row, peak], found[1, row, peak], found[2, row, peak] = under
    return found


@inline
def _best_offset(spectrum: np.ndarray, peaks: np.ndarray, reach: int, width: float) -> int:
    """Return the whole shift that puts most under the landmarks, the smaller one in a near tie."""
    sums = np.zeros(2 * reach + 1)
    for peak in range(peaks.shape[1]):
        first = round(peaks[0, peak]) - reach
        for lag in range(max(-first, 0), min(len(sums), len(spectrum) - first)):
            sums[lag] += np.sqrt(max(spectrum[first + lag], 0.0))  # no single peak decides
    best, most, half, floor = 0, 0.0, int(width + 0.5), sums.min()
    for lag in range(half, len(sums) - half):
        total = 0.0
        for near in range(-half, half + 1):
            total += (sums[lag + near] - floor) * (half + 1 - abs(near))
        total *= 1 - 0.3 * abs(lag - reach) / reach
        if total > most:
            best, most = lag - reach, total
    return best


@kernel
def fit_shifts(spectra: np.ndarray, peaks: np.ndarray, reach: int, slope: float) -> np.ndarray:
    """Return the offset and the slope that lay each spectrum on the landmarks."""
    shifts = np.zeros((len(spectra), 2))
    width = peaks[1].sum() / peaks.shape[1]
    for row in range(len(spectra)):
        offset, tilt = float(_best_offset(spectra[row], peaks, reach, width)), 0.0
        for _ in range(_ROUNDS):
            s0 = s1 = s2 = r0 = r1 = 0.0
            for peak in range(peaks.shape[1]):
                lever, weight = peaks[3, peak], peaks[2, peak]
                centre = peaks[0, peak] + offset + tilt * lever
                rise, curvature, _ = _under(spectra[row], centre, peaks[1, peak])
                # On a flank the curvature vanishes, so no peak may ask for more than its width.
                firm = weight * max(curvature, abs(rise) / peaks[1, peak])
                s0, s1, s2 = s0 + firm, s1 + firm * lever, s2 + firm * lever**2
                r0, r1 = r0 + weight * rise, r1 + weight * rise * lever
            if not 0 < s0 < np.inf:
                offset = tilt = 0.0
                break
            stiffness = s0 * (0.03 / slope) ** 2
            turn = (r1 - s1 * r0 / s0 - stiffness * tilt) / (s2 - s1 * s1 / s0 + stiffness)
            step = (r0 - s1 * turn) / s0
            offset, tilt = offset + step, tilt + turn
            if abs(step) + abs(turn) < 0.02 * width:
                break
        if abs(offset) + abs(tilt) < 2 * reach:
            shifts[row, 0], shifts[row, 1] = offset, tilt
    return shifts


@kernel
def move(spectra: np.ndarray, shifts: np.ndarray, levers: np.ndarray) -> np.ndarray:
    """Return the spectra moved back by their shifts, each with the total that it had.

    A value is shared among three points by a quadratic spline. That widens every peak alike,
    whereas sharing between two would widen it by the fraction of the shift, and so show the drift.
    """
    moved = np.empty_like(spectra)
    n_points = spectra.shape[1]
    for row in range(len(spectra)):
        margin = int(abs(shifts[row, 0]) + abs(shifts[row, 1])) + 3
        padded = np.zeros(n_points + 2 * margin, np.float32)
        for point in range(n_points):
            value = spectra[row, point]
            if value != 0:
                place = margin + point - shifts[row, 0] - shifts[row, 1] * levers[point]
                nearest = int(place + 0.5)
                rest = place - nearest
                padded[nearest - 1] += value * 0.5 * (0.5 - rest) ** 2
                padded[nearest] += value * (0.75 - rest**2)
                padded[nearest + 1] += value * 0.5 * (0.5 + rest) ** 2
        for point in range(n_points):
            moved[row, point] = padded[margin + point]
        for point in range(margin):  # what leaves the axis stays in its first or last point
            moved[row, 0] += padded[point]
            moved[row, -1] += padded[margin + n_points + point]
    return moved
