"""The part of a recipe that comes from the data."""

from dataclasses import dataclass
from typing import Any

from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe_option import is_number

Pairs = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class Learnt:
    """What a recipe took from the first cube that it met, and applies unchanged to the next.

    Attributes
    ----------
    settings : str
        The settings that it was learnt under.
    bad_bands : tuple of float
        The positions of the bands that are dropped.
    sharp_bands : tuple of float
        The positions at which a spike recurs, and so is no cosmic ray.
    peak_widths : tuple of (position, width)
        The width of peaks at both ends of the axis, for the adaptive baseline.
    peak_spans : tuple of (low, high)
        The stretches that the adaptive baseline passes under.
    shift : float
        Added to every value.
    peaks : tuple of (low, apex, high)
        The stretch of the axis that is summed for each peak.
    clip_levels : tuple of (position, level)
        The ceiling of each channel. 0 stands for none.
    emsc_reference : tuple of (position, value)
        The mean spectrum, to which EMSC fits each pixel.
    final_shift : float
        Added for clustering after a step that gives negative values.
    log_scale : float
        The typical intensity, by which values are divided before the logarithm.
    """

    settings: str
    bad_bands: tuple[float, ...] = ()
    sharp_bands: tuple[float, ...] = ()
    peak_widths: Pairs = ()
    peak_spans: Pairs = ()
    shift: float = 0.0
    peaks: tuple[tuple[float, float, float], ...] = ()
    clip_levels: Pairs = ()
    emsc_reference: Pairs = ()
    final_shift: float = 0.0
    log_scale: float = 1.0

    def __post_init__(self) -> None:
        numbers: list[Any] = [self.shift, self.final_shift, self.log_scale]
        numbers += [*self.bad_bands, *self.sharp_bands]
        pairs = self.peak_widths + self.peak_spans + self.clip_levels + self.emsc_reference
        for rows, width in (self.peaks, 3), (pairs, 2):
            numbers += [value if len(row) == width else None for row in rows for value in row]
        if (
            not all(map(is_number, numbers))
            or self.log_scale <= 0
            or len(self.peak_widths) not in (0, 2)
            or any(width <= 0 for _, width in self.peak_widths)
        ):
            raise InputError("The learnt part of the recipe is damaged. Remove it to learn anew.")
