"""What a typed feature means in a cube, and its value in each pixel.

A feature is one term, the ratio of two, or their normalised difference. A term is a position, a
channel's name, a molecule, or the total of the spectrum.
"""

import math
import re
import tempfile
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.modality import may_hold_masses
from napari_onmf.core.passes import map_blocks
from napari_onmf.core.source import to_dense
from napari_onmf.core.vocabulary import vocabulary
from napari_onmf.molecules.feature_lists import Feature
from napari_onmf.molecules.lookup import Lookup
from napari_onmf.segmentation.cache import cached
from napari_onmf.spectra.ion_images import IonFinder, IonWindow, stray_sums
from napari_onmf.spectra.normalization import (
    NORMALIZATIONS,
    as_divisors,
    check_normalization,
    pixel_sizes,
    spectrum_sizes,
)
from napari_onmf.spectra.resolver import NUMBER, locate, summing

VALUE, RATIO, DIFFERENCE = "{0}", "{0} / {1}", "({0} - {1}) / ({0} + {1})"
"""The forms of a feature, as they are written."""

_TOTALS = ("tic", "total", "total ion current")
_PLUS_MINUS = re.compile(r"\s*(?:±|\+/-|\+-)\s*")
_SAME_ION, _FAR = 20e-6, 0.1  # relative, and in the unit of the axis
_LONGEST_QUERY = 300
_FEW = 2  # windows that are read each by itself, which most files allow without a whole pass
_HELD_BYTES = 512 * 2**20  # more values than this wait in a temporary file


class _UnknownTermError(InputError):
    """The text is no term at all, as opposed to one that the cube lacks."""


class Term(NamedTuple):
    """A term, with a ``query`` that leaves nothing to choose. The total has no ``window``."""

    query: str
    window: IonWindow | None = None
    tolerance: float = 0.0
    diagnostics: Sequence[Diagnostic] = ()


class Expression(NamedTuple):
    """A feature as one cube has it: one of the three forms, and its terms."""

    form: str
    terms: tuple[Term, ...]

    @property
    def query(self) -> str:
        """The feature in words that mean the same ions in any other section."""
        return self.form.format(*(term.query for term in self.terms))

    @property
    def window(self) -> IonWindow | None:
        """The window of a plain ion or band. Nothing else is normalised."""
        return self.terms[0].window if self.form == VALUE else None

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """How its names were understood."""
        return [each for term in self.terms for each in term.diagnostics]


class FeatureFinder:
    """Resolves features in one cube. The names of those that are ``listed`` can be terms."""

    def __init__(
        self, cube: Cube, listed: Iterable[Feature] = (), polarity: str | None = None
    ) -> None:
        self.cube, self._lookup = cube, Lookup(cube, polarity)
        self._ions = IonFinder(cube)
        self._listed = {each.name.casefold(): each.query for each in listed if each.name}

    def resolve(self, query: str, tolerance: str = "") -> Expression:
        """Return what a query means. ``tolerance`` holds for terms that have none of their own.

        Raises
        ------
        InputError
            If it cannot be understood, or the cube lacks one of its terms.
        """
        text = _PLUS_MINUS.sub(" ± ", query.replace("\N{MINUS SIGN}", "-")).strip()
        if len(text) > _LONGEST_QUERY:
            raise InputError(f"'{text[:40]}…' is too long for a feature.")
        problem: InputError | None = None
        for form, parts in _readings(text):
            try:
                return Expression(form, tuple(self._term(part, tolerance) for part in parts))
            except _UnknownTermError as error:
                problem = error if form != VALUE or problem is None else problem
        assert problem is not None
        raise problem

    def _term(self, text: str, tolerance: str, may_be_listed: bool = True) -> Term:
        cube = self.cube
        name, _, width = (part.strip() for part in text.partition("±"))
        if text.casefold() in map(str.casefold, cube.channel_names):
            name, width = text, ""
        elif re.search(r"[/±]|\s-\s", width):  # the rest is another term
            raise _UnknownTermError(self._unknown(text))
        width = width or tolerance.strip()
        suffix = f" ± {width.lstrip('±+/- ')}" if width else ""
        try:
            position, reach = locate(cube.shown, name)
        except InputError:
            pass
        else:
            half = parse_tolerance(width, position, cube.axis_unit) if width else 0.0
            window = self._ions.find(name, half)
            notes = (
                [] if half else _check_digits(cube.shown, name, position, reach, window.position)
            )
            return Term(name + suffix, window, half, notes)
        if name.casefold() in (*_TOTALS, vocabulary(cube.modality).total):
            return Term(name)
        if may_be_listed and (listed := self._listed.get(name.casefold())):
            with suppress(_UnknownTermError):
                return self._term(listed, width, may_be_listed=False)
        if may_hold_masses(cube):
            fixed = parse_tolerance(width, 0, "") if width else 0.0
            ppm = parse_tolerance(width, 1e6, "") - fixed if width else 0.0
            if (ion := self._lookup.find(name, fixed, ppm)) is not None:
                half = fixed + 1e-6 * ppm * ion.mz
                window = self._ions.find(ion.mz if half else ion.position, half)
                return Term(ion.name + suffix, window, half, ion.diagnostics)
        raise _UnknownTermError(self._unknown(text))

    def _unknown(self, text: str) -> str:
        kinds = "a position or the name of a channel"
        if may_hold_masses(self.cube):
            kinds = "an m/z, a known lipid such as PC 34:1, or a formula such as C5H13NO [M+H]+"
        return f"'{text}' is not {kinds}."


def _check_digits(
    cube: Cube, text: str, position: float, reach: float, found: float
) -> list[Diagnostic]:
    """Refuse a position whose few digits leave the channel open, and warn of a distant peak."""
    distance = abs(found - position)
    if distance <= _SAME_ION * abs(position):
        return []
    if distance >= reach and not cube.axis.min() <= position <= cube.axis.max():
        raise InputError(f"{text} is outside the measured range, which ends at {found:.10g}.")
    if cube.representation == "profile":
        return []
    if len(near := cube.axis[np.abs(cube.axis - position) <= reach]) > 1:
        listed = ", ".join(f"{each:.4f}" for each in near[:4])
        raise InputError(f"{text} could be any of {listed}. Give more digits, or a tolerance.")
    if distance > _FAR:
        return [warning("feature_far", f"{text} is taken as the nearest peak, {found:.4f}.")]
    return []


def _readings(text: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield each way to split a query. Names hold slashes and dashes too: PC O-16:0/18:1."""
    yield VALUE, (text,)
    for slash in re.finditer("(?<![mM])/|/(?![zZ])", text):
        above, below = text[: slash.start()].strip(), text[slash.end() :].strip()
        if all(part.startswith("(") and part.endswith(")") for part in (above, below)):
            above, below = above[1:-1].strip(), below[1:-1].strip()
            for dash in re.finditer("-", above):
                a, b = above[: dash.start()].strip(), above[dash.end() :].strip()
                sums = {f"{a}+{b}".replace(" ", ""), f"{b}+{a}".replace(" ", "")}
                if below.replace(" ", "") in sums:
                    yield DIFFERENCE, (a, b)
                    return
        yield RATIO, (above, below)


def parse_tolerance(text: str, position: float, unit: str) -> float:
    """Return half the width of a window: a number in the unit of the axis, or with its own."""
    factors = {"": 1.0, unit.casefold(): 1.0, "da": 1.0, "mda": 1e-3, "ppm": 1e-6 * abs(position)}
    found = re.fullmatch(rf"(?:±|\+/?-)?\s*{NUMBER}\s*(.*)", text.strip().casefold())
    if found is None or found[3] not in factors or math.isinf(float(found[1].replace(",", "."))):
        raise InputError(f"'{text.strip()}' is not a tolerance. Type one such as 0.01 or 10 ppm.")
    return float(found[1].replace(",", ".")) * factors[found[3]]


@dataclass(frozen=True)
class FeatureValues:
    """Features in the measured pixels of one cube.

    Attributes
    ----------
    features : list of Feature
        As they were asked for.
    expressions : list of Expression or None
        What each means, or None if the cube lacks it.
    diagnostics : list of Diagnostic
        Why, and how names were understood.
    divisors : numpy.ndarray
        What the ions and bands of each pixel are divided by.
    """

    features: list[Feature]
    expressions: list[Expression | None]
    diagnostics: list[Diagnostic]
    _table: np.ndarray
    _rows: dict[int, int]
    divisors: np.ndarray

    def values(self, number: int) -> np.ndarray:
        """Return a feature in each pixel, with NaN where it is missing or divided by zero."""
        expression = self.expressions[number]
        if expression is None:
            return np.full(len(self.divisors), np.nan)
        first, *second = (self._table[self._rows[id(t)]].astype(float) for t in expression.terms)
        with np.errstate(all="ignore"):
            if expression.form == RATIO:
                first = first / second[0]
            elif expression.form == DIFFERENCE:
                first = (first - second[0]) / (first + second[0])
            elif expression.window is not None:
                first = first / self.divisors
        return np.where(np.isfinite(first), first, np.nan)


def measure(
    cube: Cube,
    features: Sequence[Feature],
    normalization: Any = "none",
    strict: bool = False,
    polarity: str | None = None,
) -> FeatureValues:
    """Read any number of features, and what they are divided by, in one pass.

    A ``polarity`` takes the place of the cube's own.

    Raises
    ------
    InputError
        If the normalisation is unknown or its standard is missing; if ``strict``, also if a
        feature is.
    """
    finder = FeatureFinder(cube, features, polarity)
    divisor = find_divisor(finder, normalization)
    expressions: list[Expression | None] = []
    diagnostics = [] if isinstance(divisor, str) else [*divisor.diagnostics]
    for done, feature in enumerate(features):
        progress.report("Finding the features", done, len(features))
        try:
            expressions.append(expression := finder.resolve(feature.query))
            diagnostics += expression.diagnostics
        except InputError as error:
            if strict:
                raise
            expressions.append(None)
            diagnostics.append(warning("feature_missing", f"{feature.title} has no value. {error}"))
    terms = [term for each in expressions if each is not None for term in each.terms]
    wanted = [term.window or "tic" for term in terms]
    wanted.append(divisor if isinstance(divisor, str) else divisor.window or "tic")
    table = cached(_key(cube, wanted), lambda: _read(cube, wanted))
    rows = {id(term): row for row, term in enumerate(terms)}
    divisors = as_divisors(table[-1].astype(float))
    return FeatureValues(
        [*features], expressions, [*dict.fromkeys(diagnostics)], table, rows, divisors
    )


def find_divisor(finder: FeatureFinder, normalization: Any) -> str | Term:
    """Return a key of `NORMALIZATIONS`, or the term of an internal standard."""
    if not isinstance(normalization, str) or normalization.strip().lower() in NORMALIZATIONS:
        normalization = check_normalization(normalization)
        if isinstance(normalization, str):
            return normalization
        normalization = Feature.at(normalization).query
    try:
        standard = finder.resolve(normalization)
    except _UnknownTermError:
        return str(check_normalization(normalization))  # which raises, and lists the choices
    except InputError as error:
        raise InputError(f"The internal standard is missing. {error}") from error
    if standard.form != VALUE:
        raise InputError("An internal standard is one peak, and cannot be a ratio.")
    return standard.terms[0]


def _key(cube: Cube, wanted: list[IonWindow | str]) -> Hashable | None:
    """Let a file be read once for a list of features, however often its regions are edited."""
    windows = [each for each in wanted if not isinstance(each, str)]
    sources = {id(s): s for s in (cube.source, *(window.source for window in windows))}
    identities = {key: source.identity() for key, source in sources.items()}
    if len(windows) <= _FEW or not cube.source.files or None in identities.values():
        return None
    parts = (
        w if isinstance(w, str) else (identities[id(w.source)], w.channels.tobytes(), w.strays)
        for w in wanted
    )
    return "features", identities[id(cube.source)], *parts


def _read(cube: Cube, wanted: list[IonWindow | str]) -> np.ndarray:
    """Return a row for each window, and for each kind of `spectrum_sizes`."""
    windows = {row: each for row, each in enumerate(wanted) if not isinstance(each, str)}
    sizes = {row: each for row, each in enumerate(wanted) if isinstance(each, str)}
    shape = len(wanted), cube.n_pixels
    if len(windows) <= _FEW:
        table = np.empty(shape)
        for row, window in windows.items():
            table[row] = window.read()
        for row, kind in sizes.items():
            table[row] = pixel_sizes(cube, kind)
        return table
    if 4 * math.prod(shape) <= _HELD_BYTES:
        table = np.ones(shape, np.float32)
    else:
        with tempfile.TemporaryFile() as file:  # the mapping outlives the file's handle
            table = np.memmap(file, np.float32, "w+", shape=shape)
    table[[row for row, kind in sizes.items() if kind == "none"]] = 1
    sizes = {row: kind for row, kind in sizes.items() if kind != "none"}
    sources = [*([cube.source] if sizes else []), *(each.source for each in windows.values())]
    for source in {id(each): each for each in sources}.values():
        own = {row: each.channels for row, each in windows.items() if each.source is source}
        kinds = sizes if source is cube.source else {}
        sums = summing([*own.values()], source.shape[1])
        channels, done = np.unique(sums.indices), 0
        shared = channels, sums[:, channels], [*kinds.values()]
        for part in map_blocks(source, _read_block, "Reading the features", shared=shared):
            table[[*own, *kinds], done : done + part.shape[1]] = part
            done += part.shape[1]
    if strays := {row: each.strays for row, each in windows.items() if each.strays}:
        for pixels, part in stray_sums(windows[min(strays)].source, [*strays.values()]):
            table[[*strays], pixels] += part
    return table


def _read_block(block: Any, channels: np.ndarray, sums: Any, kinds: list[str]) -> np.ndarray:
    summed = to_dense(sums @ block[:, channels].T.astype(float))
    return np.vstack([summed, *(spectrum_sizes(block, kind) for kind in kinds)])
