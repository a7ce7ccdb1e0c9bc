"""What a method is given, what it yields, and how it declares itself.

One convention holds throughout: X (pixels x channels) ~ U (pixels x K) V (K x channels), where U
holds the memberships and V the spectra.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.matrix import Matrix

T = TypeVar("T")

_WEIGHTS = ("sigma", "tau")  # the absolute settings that are not bounds


@dataclass(frozen=True)
class Parameter:
    """One setting of a method. The widget, the command line and the docs are built from it.

    Attributes
    ----------
    name : str
        The keyword.
    kind : type
        ``int``, ``float``, ``bool`` or ``str``.
    default : object
        With None, the setting is optional and the method works a value out.
    help : str
        A sentence for a biologist.
    minimum, maximum : float
        The range of a number, both ends included.
    choices : tuple of str
        The values that a string may take.
    allows_array : bool
        Whether an array may stand for a number.
    absolute : bool
        Whether it is in the units of the data or of the factors, which weighing channels changes.
    default_without_image : object
        The default where the rows are not pixels, if that is another.
    """

    name: str
    kind: type
    default: Any
    help: str
    minimum: float = 0
    maximum: float = math.inf
    choices: tuple[str, ...] = ()
    allows_array: bool = False
    absolute: bool = False
    default_without_image: Any = None

    def check(self, value: Any) -> Any:
        """Return ``value`` as this parameter's type, or raise `InputError`."""
        if value is None:
            return self.default
        if self.kind is str:
            if not isinstance(value, str) or value not in self.choices:
                raise InputError(f"{self.name} must be one of {self.choices}, not {value!r}.")
            return value
        if self.kind is bool:
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{self.name} must be True or False, not {value!r}.")
            return bool(value)
        if isinstance(value, int) and value.bit_length() > 1000:  # too long for a float, or to show
            value = math.inf if value > 0 else -math.inf
        is_array = self.allows_array and np.ndim(value) > 0
        if is_array or isinstance(value, Integral if self.kind is int else Real):
            numbers = np.asarray(value, float)
            usable = self.allows_array or np.isfinite(numbers).all()
            if usable and ((numbers >= self.minimum) & (numbers <= self.maximum)).all():
                return numbers if is_array else self.kind(value)
        noun = "a whole number" if self.kind is int else "a number"
        upper = "or more" if math.isinf(self.maximum) else f"to {self.maximum:g}"
        limits = "" if math.isinf(self.minimum) else f", {self.minimum:g} {upper}"
        raise InputError(f"{self.name} must be {noun}{limits}, not {value!r}.")


def _compute_anew(key: Hashable, compute: Callable[[], Any]) -> Any:
    return compute()


@dataclass
class Problem:
    """The input to a method.

    Attributes
    ----------
    X : Matrix
        The data times ``scale``, which brings the mean squared length of a row to 1. Constants
        inside a method therefore need no units.
    n_clusters : int
        K.
    rng : numpy.random.Generator
        The only source of randomness.
    graph : PixelGraph or None
        The neighbours of each row, where the rows are pixels.
    smoothing : float
        0 is off and 1 the method's default strength. It is 0 without a graph.
    scale : float
        The factor that X carries. A weight beside the squared error is multiplied by its square
        on the way in.
    resolved : dict
        Where the method records the absolute values that it ran with, in the user's units.
    exact : bool
        Whether a method that reduces the data itself should spare no time on it.
    cache : callable
        ``cache(key, compute)`` returns ``compute()``, from an earlier run if that had the same X,
        graph and key.
    notes : list of str
        Where the method tells the user what it left out or changed.
    channel_weights : numpy.ndarray or float
        The factor that each channel of X carries on top of ``scale``.
    hints : numpy.ndarray or None
        For each row, 0 or the cluster (from 1) that was painted there.
    original : Matrix or None
        The data times ``scale``, where X is a sketch of them or has weights.
    may_root, keeps_brightness : bool
        Whether `auto` may take square roots, and whether brightness is signal to it.
    origin : hashable or None
        Identifies the files and the steps that X comes from, for the disk cache.
    """

    X: Matrix
    n_clusters: int
    rng: np.random.Generator
    graph: PixelGraph | None = None
    smoothing: float = 0.0
    scale: float = 1.0
    resolved: dict[str, Any] = field(default_factory=dict)
    exact: bool = False
    cache: Callable[[Hashable, Callable[[], Any]], Any] = _compute_anew
    notes: list[str] = field(default_factory=list)
    channel_weights: np.ndarray | float = 1.0
    hints: np.ndarray | None = None
    original: Matrix | None = None
    may_root: bool = True
    keeps_brightness: bool = False
    origin: Hashable | None = None
    _held: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @property
    def measured(self) -> Matrix:
        """The data times ``scale``, value for value."""
        return self.X if self.original is None else self.original

    @property
    def spectra_scale(self) -> np.ndarray | float:
        """What a spectrum in the user's units is multiplied by on the way in."""
        return self.scale * self.channel_weights

    def apart(self) -> "Problem":
        """Return the problem for a side run, which shares the work but not the records."""
        return replace(self, resolved={}, notes=[])

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return ``compute()``, which runs once for each key. The result must not be written to."""
        # Held here too, since not every cube can be cached.
        return self.hold(key, lambda: self.cache(key, compute))

    def hold(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return ``compute()``, which runs once for each key in this run, and is not cached."""
        if key not in self._held:
            self._held[key] = compute()
        return self._held[key]


@dataclass
class Iterate:
    """The state after one iteration. The method must not write to the arrays once it is yielded.

    Attributes
    ----------
    memberships, spectra : numpy.ndarray
        U and V.
    objective : float
        The value of what the method minimises.
    converged : bool or None
        The verdict of the method's own stopping rule. With None, the driver stops when the
        relative change falls to ``tol``.
    labels : callable or None
        Returns a cluster from 0 for each row, where that is not the largest membership.
    affinities : callable or None
        Returns (rows, K) values of 0 or more. In place of the memberships, they then decide the
        labels and the confidence.
    confidence : callable or None
        Returns a value from 0 to 1 for each row, where the method has a measure of its own.
    variation : callable or None
        Returns what strokes showed to vary within a cluster, as `Segmentation.variation` has it.
    keeps_scale : bool
        True when the factors obey bounds, so that they must be reported without rescaling.
    """

    memberships: np.ndarray
    spectra: np.ndarray
    objective: float
    converged: bool | None = None
    labels: Callable[[], np.ndarray] | None = None
    affinities: Callable[[], np.ndarray] | None = None
    confidence: Callable[[], np.ndarray] | None = None
    variation: Callable[[], np.ndarray | None] | None = None
    keeps_scale: bool = False


@dataclass(frozen=True)
class Method:
    """A method as the registry knows it.

    Attributes
    ----------
    name : str
        What ``method=`` takes.
    title : str
        Its name in menus.
    summary : str
        A sentence on what it does and when to pick it.
    citation : str
        The paper to cite.
    solve : callable
        ``solve(problem, **settings)`` yields an `Iterate` for each iteration, for ever or until
        it has no more to do. It is passed `own_settings` only.
    parameters : tuple of Parameter
        Its settings, with those of `stopping` among them.
    has_tv : bool
        Whether it applies ``problem.smoothing`` itself. If not, the driver smooths its result.
    reduces_data : bool
        Whether it reads X only a few times, to reduce it, and so should not be given a sketch.
    takes_hints : bool
        Whether it follows ``problem.hints``.
    unmixes : bool
        Whether its memberships are abundances, which needs spectra that add up as measured.
    """

    name: str
    title: str
    summary: str
    citation: str
    solve: Callable[..., Iterator[Iterate]]
    parameters: tuple[Parameter, ...]
    has_tv: bool = False
    reduces_data: bool = False
    takes_hints: bool = False
    unmixes: bool = False

    def settings(self, given: dict[str, Any], image: bool = True) -> dict[str, Any]:
        """Check ``given`` and fill in the defaults, for an image or for a bare matrix."""
        names = [parameter.name for parameter in self.parameters]
        for name in given:
            if name not in names:
                raise InputError(
                    f"Method {self.name!r} has no setting {name!r}. It takes {', '.join(names)}."
                )
        values = {} if image else {p.name: p.default_without_image for p in self.parameters}
        values |= {name: value for name, value in given.items() if value is not None}
        return {p.name: p.check(values.get(p.name)) for p in self.parameters}

    def own_settings(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Return the settings without those that the pipeline and the driver see to."""
        shared = {"max_iter", "tol", "weighting"} | (set() if self.has_tv else {"tau"})
        return {name: value for name, value in settings.items() if name not in shared}

    def weighs_channels(self, settings: dict[str, Any]) -> bool:
        """Return whether these settings ask for channels that are weighed by their noise."""
        if settings.get("weighting") != "auto":
            return settings.get("weighting") == "noise"
        absolute = any(p.absolute and settings[p.name] is not None for p in self.parameters)
        return settings["init"] == "auto" and not absolute

    def needs_intensities(self, settings: dict[str, Any]) -> bool:
        """Return whether the factors must be those of the spectra, and not of an embedding."""
        bounds = (p for p in self.parameters if p.absolute and not p.name.startswith(_WEIGHTS))
        return self.unmixes or any(settings[p.name] is not None for p in bounds)


def stopping(max_iter: int, tol: float | None = None) -> tuple[Parameter, ...]:
    """Declare ``max_iter``, and ``tol`` unless the method has a stopping rule of its own.

    With ``tol``, ``max_iter`` is a paper's fixed count. On images the limit is five times that,
    which leaves a run the room to converge.
    """
    limit = Parameter("max_iter", int, max_iter, "Stop after this many rounds at most.", minimum=1)
    if tol is None:
        return (limit,)
    help_text = "Stop once a round changes the result by less than this fraction."
    limit = replace(limit, default=5 * max_iter, default_without_image=max_iter)
    return limit, Parameter("tol", float, tol, help_text, maximum=1)
