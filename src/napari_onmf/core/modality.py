"""What kind of spectra a cube holds, judged from its axis, its channels' names and its values.

A wrong answer would prepare the spectra wrongly, so every rule asks for positive evidence, and
what no rule fits is "unknown".
"""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from scipy import ndimage

from napari_onmf.core.axis import AxisKind
from napari_onmf.core.errors import InputError
from napari_onmf.core.source import SpectraSource, to_dense

if TYPE_CHECKING:
    from napari_onmf.core.cube import Cube

Modality = Literal["mass", "elemental", "raman", "infrared", "reflectance", "unknown"]
MODALITIES: tuple[Modality, ...] = get_args(Modality)
OPTICAL = ("raman", "infrared", "reflectance")

AXIS_UNITS: dict[str, tuple[AxisKind, str]] = {
    "m/z": ("m/z", ""),
    "nm": ("wavelength", "nm"),
    "µm": ("wavelength", "µm"),
    "cm⁻¹": ("wavenumber", "cm⁻¹"),
    "keV": ("channel", "keV"),
    "none": ("channel", ""),
}
"""The units that a user can give an axis, each with its ``axis_kind`` and ``axis_unit``."""

_NANOMETRES = {"nm": 1.0, "µm": 1e3, "um": 1e3, "Å": 0.1, "mm": 1e6, "cm": 1e7, "m": 1e9}
_SYMBOLS = re.findall(
    "[A-Z][a-z]?",
    "HHeLiBeBCNOFNeNaMgAlSiPSClArKCaScTiVCrMnFeCoNiCuZnGaGeAsSeBrKrRbSrYZrNbMoTcRuRhPdAgCdInSnSb"
    "TeIXeCsBaLaCePrNdPmSmEuGdTbDyHoErTmYbLuHfTaWReOsIrPtAuHgTlPbBiPoAtRnFrRaAcThPaU",
)
# "56Fe", "Fe56", "[56Fe]+", "Fe Ka", "Fe-K" or "Fe57_ppm".
_ELEMENT = re.compile(
    r"\[?(\d{1,3})?[ -]?([A-Z][a-z]??)[ _-]?(\d{1,3})?\]?\+*"
    r"([ _-]?[KLM]([aAbB\u03b1\u03b2]\d?)?)?([ _]*[(\[]?(?i:ppm|ppb|cps|counts|wt ?%|at ?%)[)\]]?)?"
)
# The isotopes that ICP-MS of tissue and minerals usually records, and those that it seldom omits.
_ISOTOPES = frozenset(
    {7, 9, 11, 13, 23, 24, 25, 26, 27, 28, 29, 31, 32, 34, 35, 39, 42, 43, 44, 45, 47, 48, 49, 51}
    | {52, 53, 55, 56, 57, 59, 60, 63, 64, 65, 66, 67, 68, 75, 77, 78, 79, 80, 82, 85, 88, 89, 90}
    | {95, 98, 107, 111, 115, 118, 127, 137, 138, 139, 140, 153, 157, 158, 195, 197, 202, 206, 207}
    | {208, 232, 238}
)
_COMMON_ISOTOPES = frozenset({31, 43, 44, 55, 56, 57, 63, 64, 65, 66})


def check_modality(modality: Any) -> None:
    """Raise `InputError` unless ``modality`` is None or one of `MODALITIES`."""
    if modality is not None and not (isinstance(modality, str) and modality in MODALITIES):
        raise InputError(f"modality must be one of {', '.join(MODALITIES)}, not {modality!r}.")


def is_numbered(axis: np.ndarray) -> bool:
    """Return whether an axis only counts the channels, from 0 or 1."""
    return bool(axis[0] in (0, 1) and (np.diff(axis) == 1).all())


def may_hold_masses(cube: "Cube") -> bool:
    """Return whether steps and controls that are made for mass spectra can apply to a cube."""
    if cube.modality != "unknown":
        return cube.modality == "mass"
    if cube.axis_kind == "channel":
        return not (cube.axis_unit or is_numbered(cube.axis))
    return cube.axis_kind == "m/z"


def wavelengths_in_nm(cube: "Cube") -> np.ndarray | None:
    """Return the wavelength of each band in nanometres, or None if the axis does not give it."""
    unlabelled = cube.axis_kind == "channel" and not cube.axis_unit and not is_numbered(cube.axis)
    if cube.axis_kind == "wavelength" or (unlabelled and cube.modality == "reflectance"):
        return _in_nm(cube.axis, cube.axis_unit)
    return None


def kind_of(cube: "Cube") -> tuple[str, str, str]:
    """Return what a user can correct about spectra, for the key of what is worked out from them."""
    return cube.modality, cube.axis_kind, cube.axis_unit


def unit_of(cube: "Cube") -> str:
    """Return the key of `AXIS_UNITS` that a cube's axis has, or else its own unit."""
    known = {described: name for name, described in AXIS_UNITS.items()}
    return known.get((cube.axis_kind, cube.axis_unit), cube.axis_unit or cube.axis_kind)


def lacks_unit(cube: "Cube", modality: str) -> bool:
    """Return whether a cube's axis has no unit, or one that this modality cannot have."""
    if cube.axis_kind == "channel":
        return not cube.axis_unit
    return modality in (OPTICAL if cube.axis_kind == "m/z" else ("mass",))


def usual_unit(modality: str, axis: np.ndarray) -> str:
    """Return the key of `AXIS_UNITS` that an axis without a unit has in this modality."""
    if is_numbered(axis):
        return "none"
    optical = "µm" if axis.max() < 30 else "nm" if modality == "reflectance" else "cm⁻¹"
    return "m/z" if modality == "mass" else optical if modality in OPTICAL else "none"


def infer_modality(cube: "Cube") -> Modality:
    """Return the modality of a cube that was given none. It reads a few hundred spectra at most."""
    kind, unit, axis = cube.axis_kind, cube.axis_unit, np.sort(cube.axis)
    if kind in ("m/z", "channel") and _names_elements(cube.channel_names):
        return "elemental"
    if kind == "m/z":
        return "elemental" if _lists_isotopes(axis) else "mass"
    if kind == "channel" and unit:  # an X-ray spectrum spans many lines, an absorption edge one
        return "elemental" if unit == "keV" and axis[-1] > 2 * axis[0] else "unknown"
    if kind == "channel" and (cube.channel_names or is_numbered(axis)):
        return "unknown"
    if kind == "channel" and _lists_isotopes(axis):
        return "elemental"
    spectra = _some_spectra(cube.source)[:, np.argsort(cube.axis)]
    if len(axis) < 3 or not len(spectra):
        return "unknown"
    if kind == "wavenumber":
        return _of_wavenumbers(axis, spectra)
    mean = spectra.mean(axis=0)
    if kind == "wavelength":
        return _of_wavelengths(_in_nm(axis, unit), mean)
    return _of_bare_positions(axis, mean)


def _in_nm(axis: np.ndarray, unit: str) -> np.ndarray:
    return axis * _NANOMETRES.get(unit, 1e3 if axis.max() < 30 else 1.0)


def _names_elements(names: Sequence[str]) -> bool:
    symbols = []
    for name in names:
        found = _ELEMENT.fullmatch(name.strip())
        if found and found[2] in _SYMBOLS:
            protons, mass = _SYMBOLS.index(found[2]) + 1, found[1] or found[3]
            if not mass or 2 * protons - 1 <= int(mass) <= 2.7 * protons:  # "B2" is a band
                symbols.append(found[2])
    return len(set(symbols)) > 1 and len(symbols) >= 0.75 * len(names)


def _lists_isotopes(axis: np.ndarray) -> bool:
    if not 3 <= len(axis) <= 60 or not np.isfinite(axis).all():
        return False
    masses = np.round(axis)
    listed = set(masses.astype(int).tolist())
    # An atom is a little lighter than its mass number, and an organic ion a little heavier.
    atomic = ((axis - masses > -0.11) & (axis - masses < 0.01 + 0.05 * (axis > 200))).all()
    usual = listed <= _ISOTOPES and len(listed & _COMMON_ISOTOPES) > 1
    return bool(atomic and usual and np.ptp(np.diff(masses)) > 0)


def _some_spectra(source: SpectraSource) -> np.ndarray:
    # A cube is made anew when it is renamed or moved, which must not make the window read a file.
    if "modality sample" in source.findings:
        return source.findings["modality sample"]
    n_pixels, n_channels = source.shape
    length = int(np.clip(2**18 // n_channels, 1, 64))
    starts = sorted({int(n_pixels * share) for share in (0.23, 0.49, 0.71)})
    runs = [to_dense(source.read(start, min(start + length, n_pixels))) for start in starts]
    spectra = np.concatenate(runs).astype(float)
    spectra[~np.isfinite(spectra)] = 0
    spectra = spectra[spectra.any(axis=1)]
    if source.files:
        source.findings["modality sample"] = spectra
    return spectra


def _roughness(mean: np.ndarray) -> float:
    """Return the share of a spectrum that lies in channels unlike their two neighbours."""
    curvature = np.abs(mean[1:-1] - (mean[:-2] + mean[2:]) / 2)
    return float(curvature.sum() / max(np.abs(mean).sum(), 1e-300))


def _share_in_lines(axis: np.ndarray, mean: np.ndarray, width: float) -> float:
    """Return the height of the tallest peak narrower than ``width``, as a share of the range."""
    channels = int(width / max(np.median(np.diff(axis)), 1e-9)) | 1
    if channels < 3 or not np.ptp(mean):
        return 0.0
    under = ndimage.grey_opening(mean, min(channels, len(mean)))
    return float((mean - under).max() / np.ptp(mean))


def _of_wavenumbers(axis: np.ndarray, spectra: np.ndarray) -> Modality:
    if axis[-1] > 4600:  # beyond every fundamental vibration
        return "infrared" if axis[0] > 300 and axis[-1] < 13000 else "unknown"
    if axis[0] < 340 and axis[-1] > 700:  # below the reach of mid-infrared optics
        return "raman"
    # Absorbance stays under about 4, and transmittance near 100 %. Raman spectra are counts.
    top = np.median(spectra.max(axis=1))
    if top > 150:
        return "raman"
    sharp = _share_in_lines(axis, spectra.mean(axis=0), 14) > 0.25
    if axis[-1] > 3750 or (0.02 < top < 5 and axis[0] > 640 and not sharp):
        return "infrared"
    return "raman" if top > 5 and sharp and axis[0] < 640 else "unknown"


def _of_wavelengths(nm: np.ndarray, mean: np.ndarray) -> Modality:
    if nm[0] >= 2400 and nm[-1] <= 30_000:
        return "infrared"
    # Emission lines, as of a plasma or of Raman scattering, are narrower than any colour.
    # Nor does anyone sample a colour in tenths of a nanometre.
    lines = _share_in_lines(nm, mean, 5) > 0.5 or np.median(np.diff(nm)) < 0.2
    return "reflectance" if 300 <= nm[0] < 2400 and nm[-1] <= 15_000 and not lines else "unknown"


def _of_bare_positions(axis: np.ndarray, mean: np.ndarray) -> Modality:
    """Judge an axis that has numbers and no unit, where the range and the values must agree."""
    steps, roughness = np.diff(axis), _roughness(mean)
    low, high = axis[0], axis[-1]
    if len(axis) < 10 or low <= 0:
        return "unknown"
    is_list = len(axis) >= 20 and steps.std() > 0.5 * steps.mean() and (axis % 1 != 0).any()
    if is_list and roughness > 0.5 and high > 100:
        return "mass"
    # Only time-of-flight spectra run so far, over several octaves, in so many narrow peaks.
    is_long = len(axis) >= 1000 and 11_000 < high < 500_000 and low < high / 3
    if is_long and _share_in_lines(axis, mean, high / 100) > 0.2:
        return "mass"
    if roughness > 0.2:
        return "unknown"
    # The ranges of silicon cameras, and of those that add a short-wave infrared detector.
    camera = 340 <= low <= 460 and (880 <= high <= 1100 or 2350 <= high <= 2550)
    if camera and np.median(steps) >= 1 and len(axis) <= 500:
        return "reflectance" if _share_in_lines(axis, mean, 12) < 0.2 else "unknown"
    fingerprint = 200 <= low <= 720 and 1700 <= high <= 2000 and 0.4 <= np.median(steps) <= 6
    resolved = _share_in_lines(axis, mean, 4) < 0.05 < _share_in_lines(axis, mean, 30) / 2
    return "raman" if fingerprint and resolved and mean.max() > 150 else "unknown"
