"""The recipe: a record of what is done to spectra before they are clustered."""

import json
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import as_tuples
from napari_onmf.core.learnt import Learnt
from napari_onmf.core.recipe_option import RecipeOption, is_number, option

MASS_STEPS = ("mass_drift", "stray_peaks")
"""The steps that act only where the data clearly need them, and are on by default."""

PLAIN = {"bad_bands": "keep", "cosmic_rays": "keep", "baseline": "none", "normalization": "tic"}
"""The steps that can be "auto", and what that stands for where the spectra ask for no other."""

SCALES = ("none", "tic", "rms", "unit")
"""The normalisations that a matrix product can absorb, as a factor on each pixel."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Recipe:
    """Preprocessing steps, in the order in which they run; docs/preprocessing.md explains each.

    A recipe is frozen and hashable, because cached work is keyed on it. `RECIPE_OPTIONS` holds
    the meaning, the choices and the range of each field. A step that is "auto" is decided from the
    cube's modality and its spectra. The recipe of a result has three more fields, which `forget`
    drops.

    Attributes
    ----------
    automatic : tuple of (name, value)
        The steps that were "auto", and what was chosen. Where nothing needed doing, the recipe
        still equals the one that was given, so a cache must add `undecided` to its key.
    learnt : Learnt or None
        What the steps took from the data. A change to any setting drops it.
    ions : tuple of float or None
        For centroided spectra, the m/z of the channels, which the next cube is brought to. An
        empty one stands for any spectra as they are read, with no mass corrected. It has no part
        in comparing recipes, so a cache must add it to its key.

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
        only="masses",
    )
    stray_peaks: str = option(
        "drop",
        "Stray peaks",
        "In centroided spectra, leave out peaks that recur only by chance (drop) or not (keep).",
        choices=("drop", "keep"),
        only="masses",
    )
    mass_offset: float | None = option(
        None,
        "Mass offset",
        "By how many ppm the measured masses are too high. It is taken off all of them.",
        "float",
        minimum=-100_000,
        maximum=100_000,
        only="masses",
    )
    lock_masses: tuple[float, ...] = option(
        (),
        "Lock masses",
        "The true m/z of ions that are in the sample. The axis is recalibrated to them.",
        "positions",
        only="masses",
    )
    lock_tolerance: float = option(
        100.0,
        "Lock tolerance",
        "How far from a lock mass its peak may lie, in ppm.",
        "float",
        minimum=0.1,
        maximum=100_000,
        needs=("lock_masses",),
        only="masses",
    )
    spectral_range: tuple[float, float] | None = option(
        None, "Range", "Keep only this stretch of the spectrum.", "interval"
    )
    excluded: tuple[tuple[float, float], ...] = option(
        (), "Leave out", "Stretches of the spectrum to drop.", "intervals"
    )
    bad_bands: str = option(
        "auto",
        "Bad bands",
        "Drop the bands that are dead or hold only noise, as where water vapour absorbs.",
        choices=("auto", "drop", "keep"),
        only="bands",
    )
    cosmic_rays: str = option(
        "auto",
        "Cosmic rays",
        "Remove spikes that are sharper than any band and do not recur in other pixels.",
        choices=("auto", "remove", "keep"),
        only="scattering",
    )
    baseline: str = option(
        "auto",
        "Baseline",
        "Remove the slow background under the peaks. Adaptive takes its width from the peaks, and "
        "auto uses it where there is a baseline. ALS is asymmetric least squares.",
        choices=("auto", "none", "adaptive", "tophat", "snip", "als"),
        labels=(("tophat", "top-hat"), ("snip", "SNIP"), ("als", "asymmetric least squares")),
        only="profiles",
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
    als_smoothness: float = option(
        1e6,
        "ALS smoothness",
        "The penalty on the baseline's curvature, lambda. Raise it if the baseline eats peaks.",
        "float",
        minimum=1,
        maximum=1e12,
        needs=("baseline", "als"),
    )
    als_asymmetry: float = option(
        0.01,
        "ALS asymmetry",
        "The weight of the values above the baseline, p. 0.001 to 0.1 is usual.",
        "float",
        minimum=1e-5,
        maximum=0.5,
        needs=("baseline", "als"),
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
        labels=(("gaussian", "Gaussian"), ("savitzky-golay", "Savitzky-Golay")),
        only="profiles",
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
    derivative: str = option(
        "none",
        "Derivative",
        "A Savitzky-Golay derivative. The first removes an offset, and the second a slope too.",
        choices=("none", "first", "second"),
        only="bands",
    )
    derivative_width: int = option(
        11,
        "Derivative width",
        "The window of the quadratic fit, in channels. A wider one gives less noise.",
        "int",
        minimum=3,
        maximum=1001,
        needs=("derivative", "first", "second"),
    )
    reduction: str = option(
        "none",
        "Peaks or bins",
        "Keep one channel for each peak of the mean spectrum, or sum channels into even bins.",
        choices=("none", "peaks", "bins"),
        only="profiles",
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
        "The unit of the axis, or parts per million of the position.",
        choices=("axis", "ppm"),
        needs=("reduction", "bins"),
        only="masses",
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
        "auto",
        "Normalisation",
        "Divide each spectrum by its size, so that brightness alone does not make a region. Auto "
        "takes the total, and none where concentration is the signal.",
        choices=(
            *("auto", "tic", "none", "rms", "unit", "median", "reference"),
            *("snv", "emsc", "continuum"),
        ),
        labels=(
            ("tic", "{total}"),
            ("rms", "root mean square"),
            ("unit", "unit length"),
            ("reference", "reference {channel}"),
            ("snv", "SNV"),
            ("emsc", "EMSC"),
            ("continuum", "continuum removal"),
        ),
    )
    emsc_degree: int = option(
        2,
        "EMSC degree",
        "The degree of the polynomial that is fitted beside the mean spectrum. 0 is plain MSC.",
        "int",
        maximum=8,
        needs=("normalization", "emsc"),
    )
    reference: float | None = option(
        None,
        "Reference",
        "The position on the axis to divide by, such as that of an internal standard.",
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
        "Give weak signals more weight, with a square root or, more strongly, a logarithm.",
        choices=("none", "sqrt", "log"),
        labels=(("sqrt", "square root"), ("log", "logarithm")),
    )
    learnt: Learnt | None = None
    ions: tuple[float, ...] | None = None
    automatic: tuple[tuple[str, str], ...] = ()
    # Set on what is left of a recipe once it was applied, so that no method adds a second one.
    _after_transform: bool = field(default=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.ions is not None:
            object.__setattr__(self, "ions", _rising_masses(self.ions))
        for name, described in RECIPE_OPTIONS.items():
            object.__setattr__(self, name, described.check(name, getattr(self, name)))
        if self.normalization == "reference" and self.reference is None:
            raise InputError("Normalising to a reference peak needs its position: set reference.")
        if self.is_signed and self.transform != "none":
            raise InputError(
                "A derivative, SNV and EMSC give negative values, which have no square root or "
                "logarithm. Set the transform to none."
            )
        if self.derivative != "none" and self.normalization in ("median", "continuum"):
            raise InputError(f"A derivative has no {self.normalization} to divide by.")
        if self.learnt is not None and self.learnt.settings != self.signature():
            object.__setattr__(self, "learnt", None)
        # A choice that has been replaced since is the user's own.
        chosen, current = as_tuples(self.automatic), [(n, getattr(self, n)) for n in PLAIN]
        if not isinstance(chosen, tuple):
            raise InputError("The automatic part of the recipe is damaged. Remove it.")
        object.__setattr__(self, "automatic", tuple(pair for pair in current if pair in chosen))

    @property
    def undecided(self) -> tuple[str, ...]:
        """The names of the steps that are still "auto". The recipe of a result has none."""
        return tuple(name for name in PLAIN if getattr(self, name) == "auto")

    @property
    def is_signed(self) -> bool:
        """Whether the steps give negative values that are signal, and must not be clipped."""
        return self.derivative != "none" or self.normalization in ("snv", "emsc")

    @property
    def is_linear(self) -> bool:
        """Whether the values are still intensities, with no transform and no change of sign."""
        return self.transform == "none" and not (self.is_signed or self._after_transform)

    @property
    def only_scales(self) -> bool:
        """Whether, once the masses are right, spectra are just made non-negative and scaled."""
        on_values = self.steps().keys() - {"negatives", "normalization", *MASS_STEPS}
        return not on_values and self.normalization in ("auto", *SCALES)

    @property
    def needs_profile(self) -> bool:
        """Whether a step works on neighbouring channels, and so on the bins that were read."""
        steps = {self.reduction, self.baseline, self.smoother, self.derivative}
        return bool(steps - {"none", "auto"})

    def decide(self, **choices: str) -> "Recipe":
        """Return the recipe with these choices for the `undecided` steps, and `PLAIN` otherwise."""
        made = {name: choices.get(name, PLAIN[name]) for name in self.undecided}
        changes: dict[str, Any] = {**made, "automatic": (*self.automatic, *made.items())}
        return replace(self, **changes) if made else self

    def steps(self) -> dict[str, Any]:
        """Return the settings that have an effect, without the steps that are off or undecided.

        `MASS_STEPS` are the other way round: they are listed when they are turned off.
        """
        values = vars(self)
        return {
            name: values[name]
            for name, described in RECIPE_OPTIONS.items()
            if described.applies(values)
            and values[name] not in (None, (), "none", "auto")
            and values[name] != (described.default if name in MASS_STEPS else "keep")
        }

    def signature(self) -> str:
        """Return `steps` as text, which ties what is learnt to the settings that it came from."""
        return json.dumps(self.steps(), sort_keys=True)

    def forget(self) -> "Recipe":
        """Return the settings as they were given, so that the next cube teaches and decides."""
        given: dict[str, Any] = {name: "auto" for name, _ in self.automatic}
        return replace(self, learnt=None, ions=None, **given)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in a form that JSON can hold."""
        return {name: value for name, value in asdict(self).items() if name[0] != "_"}

    @classmethod
    def from_dict(cls, given: dict[str, Any]) -> "Recipe":
        """Rebuild a recipe from `to_dict`. Fields that are left out take their defaults."""
        for name in given.keys() - {*RECIPE_OPTIONS, "learnt", "ions", "automatic"}:
            raise InputError(f"A recipe has no field {name!r}. It has {', '.join(RECIPE_OPTIONS)}.")
        if "learnt" in given and "automatic" not in given:  # saved before any step was automatic
            given = {**PLAIN, **given}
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

    def _settings(self) -> dict[str, Any]:
        """Return the settings, with "auto" again where it found nothing to do."""
        idle = {name: "auto" for name, value in self.automatic if value == PLAIN[name]}
        return {name: getattr(self, name) for name in RECIPE_OPTIONS} | idle

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Recipe):
            return NotImplemented
        return (self._settings(), self.learnt) == (other._settings(), other.learnt)

    def __hash__(self) -> int:
        return hash((*self._settings().values(), self.learnt))

    def __repr__(self) -> str:
        settings = self._settings().items()
        shown = [f"{n}={value!r}" for n, value in settings if value != RECIPE_OPTIONS[n].default]
        shown += [f"{name}=..." for name in ("learnt", "ions") if vars(self)[name] is not None]
        return f"Recipe({', '.join(shown)})"


def check_recipe(recipe: Any) -> None:
    """Refuse an argument that is not a recipe."""
    if not isinstance(recipe, Recipe):
        raise InputError(f"recipe must be a Recipe, such as Recipe(transform='sqrt'): {recipe!r}.")


def _rising_masses(given: Any) -> tuple[float, ...]:
    masses = as_tuples(given)
    if not (isinstance(masses, tuple) and all(is_number(m) and m > 0 for m in masses)):
        raise InputError("The ions of the recipe are damaged. Remove them to find them anew.")
    return tuple(sorted(set(map(float, masses))))


RECIPE_OPTIONS: dict[str, RecipeOption] = {
    entry.name: entry.metadata["option"] for entry in fields(Recipe) if entry.metadata
}
"""The description of each setting of a `Recipe`, by name, in the order of the steps."""
