"""The recipe: a record of what is done to spectra before they are clustered."""

import json
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import as_tuples
from napari_onmf.core.recipe_option import RecipeOption, is_number, option

MASS_STEPS = ("mass_drift", "stray_peaks")
"""The steps that act only where the data clearly need them, and are on by default."""


@dataclass(frozen=True, kw_only=True)
class Learnt:
    """What a recipe took from the first cube that it met, and applies unchanged to the next.

    Attributes
    ----------
    settings : str
        The settings that it was learnt under.
    shift : float
        Added to every value.
    peaks : tuple of (low, apex, high)
        The stretch of the axis that is summed for each peak.
    clip_levels : tuple of (position, level)
        The ceiling of each channel. 0 stands for none.
    log_scale : float
        The typical intensity, by which values are divided before the logarithm.
    """

    settings: str
    shift: float = 0.0
    peaks: tuple[tuple[float, float, float], ...] = ()
    clip_levels: tuple[tuple[float, float], ...] = ()
    log_scale: float = 1.0

    def __post_init__(self) -> None:
        numbers: list[Any] = [self.shift, self.log_scale]
        for rows, width in (self.peaks, 3), (self.clip_levels, 2):
            numbers += [value if len(row) == width else None for row in rows for value in row]
        if not all(map(is_number, numbers)) or self.log_scale <= 0:
            raise InputError("The learnt part of the recipe is damaged. Remove it to learn anew.")


@dataclass(frozen=True, kw_only=True, repr=False)
class Recipe:
    """Preprocessing steps, in the order in which they run; docs/preprocessing.md explains each.

    A recipe is frozen and hashable, because cached work is keyed on it. `RECIPE_OPTIONS` holds
    the meaning, the choices and the range of each field. The recipe of a result also has
    ``learnt``, which `forget` drops, and which a change to any setting drops too. For centroided
    spectra it has ``ions``, the m/z of its channels, which the next cube is brought to; an empty
    one stands for any spectra as they are read, with no mass corrected. `forget` drops it too. It
    is no setting and has no part in comparing recipes, so a cache must add it to its key.

    Examples
    --------
    >>> Recipe(spectral_range=(600, 1000), baseline="tophat", transform="sqrt").transform
    'sqrt'
    """

    mass_drift: str = option(
        "correct",
        "Mass drift",
        "If the masses slide during the run, move each spectrum back (correct) or not (keep).",
        choices=("correct", "keep"),
    )
    stray_peaks: str = option(
        "drop",
        "Stray peaks",
        "In centroided spectra, leave out peaks that recur only by chance (drop) or not (keep).",
        choices=("drop", "keep"),
    )
    spectral_range: tuple[float, float] | None = option(
        None, "Range", "Keep only this stretch of the spectrum.", "interval"
    )
    excluded: tuple[tuple[float, float], ...] = option(
        (), "Leave out", "Stretches to drop, such as matrix peaks or water bands.", "intervals"
    )
    baseline: str = option(
        "none",
        "Baseline",
        "Remove the slow background under the peaks. Top-hat is quick; SNIP follows curves better.",
        choices=("none", "tophat", "snip"),
    )
    baseline_width: int = option(
        101,
        "Baseline width",
        "In channels. Make it wider than the foot of the widest peak.",
        "int",
        minimum=3,
        maximum=10001,
        needs=("baseline", "tophat", "snip"),
    )
    negatives: str = option(
        "clip",
        "Negative values",
        "Set them to zero (clip), or raise all values until none is negative (shift).",
        choices=("clip", "shift"),
    )
    smoother: str = option(
        "none",
        "Smooth spectra",
        "Even out noise between neighbouring channels. Savitzky-Golay keeps peak heights better.",
        choices=("none", "gaussian", "savitzky-golay"),
    )
    smoother_width: int = option(
        5,
        "Smoothing width",
        "In channels: about the width of a peak at half its height, or less.",
        "int",
        minimum=3,
        maximum=1001,
        needs=("smoother", "gaussian", "savitzky-golay"),
    )
    reduction: str = option(
        "none",
        "Peaks or bins",
        "Keep one channel for each peak of the mean spectrum, or sum channels into even bins.",
        choices=("none", "peaks", "bins"),
    )
    peak_snr: float = option(
        5.0,
        "Signal to noise",
        "How many times the noise of the mean spectrum a peak must stand out.",
        "float",
        maximum=1000,
        needs=("reduction", "peaks"),
    )
    max_peaks: int = option(
        500,
        "Most peaks",
        "Keep no more than this many peaks, the most prominent first.",
        "int",
        minimum=1,
        maximum=100_000,
        needs=("reduction", "peaks"),
    )
    bin_width: float = option(
        1.0,
        "Bin width",
        "The width of one bin.",
        "float",
        minimum=1e-6,
        maximum=1e6,
        needs=("reduction", "bins"),
    )
    bin_unit: str = option(
        "axis",
        "Bin unit",
        "The unit of the axis (such as Da or nm), or parts per million of the position.",
        choices=("axis", "ppm"),
        needs=("reduction", "bins"),
    )
    hotspot_percentile: float | None = option(
        None,
        "Clip hot spots",
        "Cap each channel at this percentile of its values above zero. 99 is usual.",
        "float",
        minimum=50,
        maximum=100,
    )
    normalization: str = option(
        "tic",
        "Normalisation",
        "Divide each spectrum by its total ion count (tic), root mean square (rms), length "
        "(unit) or a reference peak, so that brightness alone does not make a region.",
        choices=("tic", "none", "rms", "unit", "reference"),
    )
    reference: float | None = option(
        None,
        "Reference peak",
        "The m/z or wavelength of the peak to divide by, such as an internal standard.",
        "float",
        needs=("normalization", "reference"),
    )
    reference_tolerance: float = option(
        0.0,
        "Reference tolerance",
        "Channels within this distance of the reference are summed. 0 takes the nearest one.",
        "float",
        needs=("normalization", "reference"),
    )
    transform: str = option(
        "none",
        "Transform",
        "Give weak peaks more say, with a square root or, more strongly, a logarithm.",
        choices=("none", "sqrt", "log"),
    )
    learnt: Learnt | None = field(default=None, repr=False)
    ions: tuple[float, ...] | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.ions is not None:
            object.__setattr__(self, "ions", _rising_masses(self.ions))
        for name, described in RECIPE_OPTIONS.items():
            object.__setattr__(self, name, described.check(name, getattr(self, name)))
        if self.normalization == "reference" and self.reference is None:
            raise InputError("Normalising to a reference peak needs its position: set reference.")
        if self.learnt is not None and self.learnt.settings != self.signature():
            object.__setattr__(self, "learnt", None)

    def steps(self) -> dict[str, Any]:
        """Return the settings that have an effect, without the steps that are off.

        `MASS_STEPS` are the other way round: they are listed when they are turned off.
        """
        values = vars(self)
        return {
            name: values[name]
            for name, described in RECIPE_OPTIONS.items()
            if described.applies(values)
            and values[name] not in (None, (), "none")
            and not (name in MASS_STEPS and values[name] == described.default)
        }

    def signature(self) -> str:
        """Return `steps` as text, which ties what is learnt to the settings that it came from."""
        return json.dumps(self.steps(), sort_keys=True)

    def forget(self) -> "Recipe":
        """Return the same settings without what was learnt, so that the next cube teaches it."""
        return replace(self, learnt=None, ions=None)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in a form that JSON can hold."""
        return asdict(self)

    @classmethod
    def from_dict(cls, given: dict[str, Any]) -> "Recipe":
        """Rebuild a recipe from `to_dict`. Fields that are left out take their defaults."""
        for name in given.keys() - {*RECIPE_OPTIONS, "learnt", "ions"}:
            raise InputError(f"A recipe has no field {name!r}. It has {', '.join(RECIPE_OPTIONS)}.")
        learnt = given.get("learnt")
        if learnt is not None:
            try:
                learnt = Learnt(**{name: as_tuples(value) for name, value in learnt.items()})
            except (AttributeError, TypeError) as error:
                raise InputError("The learnt part of the recipe is damaged. Remove it.") from error
        recipe = cls(**{**given, "learnt": learnt})
        # Hot-spot levels from before `MASS_STEPS` fit only the channels as they are read.
        predates = learnt is not None and learnt.clip_levels and "stray_peaks" not in given
        return replace(recipe, ions=()) if predates else recipe

    def __repr__(self) -> str:
        changed = [
            (n, getattr(self, n)) for n, o in RECIPE_OPTIONS.items() if vars(self)[n] != o.default
        ]
        shown = [f"{name}={value!r}" for name, value in changed]
        shown += [f"{name}=..." for name in ("learnt", "ions") if vars(self)[name] is not None]
        return f"Recipe({', '.join(shown)})"


def _rising_masses(given: Any) -> tuple[float, ...]:
    masses = as_tuples(given)
    if not (isinstance(masses, tuple) and all(is_number(m) and m > 0 for m in masses)):
        raise InputError("The ions of the recipe are damaged. Remove them to find them anew.")
    return tuple(sorted(set(map(float, masses))))


RECIPE_OPTIONS: dict[str, RecipeOption] = {
    entry.name: entry.metadata["option"] for entry in fields(Recipe) if entry.metadata
}
"""The description of each setting of a `Recipe`, by name, in the order of the steps."""
