"""The Segmentation: what a run found, and all that is needed to repeat or show it."""

import colorsys
import hashlib
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_onmf.core.atomic import refuse_inputs
from napari_onmf.core.axis import AxisKind, Polarity
from napari_onmf.core.diagnostics import Diagnostic, diagnostics_of
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.alternative import Alternative
from napari_onmf.core.results.result_file import read_result, write_result

# Far apart for common colour-vision deficiencies first, and visible on dark and light themes.
_PALETTE = (
    "#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7", "#9467bd",
    "#a6d854", "#8c564b", "#7fe0d4", "#e7298a", "#b3b3b3", "#6b7f1e", "#ffb3a7", "#4b3fd1",
)  # fmt: skip
_PARTNERS = (".ibd", ".img", ".dat", ".raw", ".bil", ".bip", ".bsq", ".bin")


def cluster_color(label: int) -> str:
    """Return the default colour of cluster ``label`` (from 1) as ``#rrggbb``."""
    if label <= len(_PALETTE):
        return _PALETTE[label - 1]
    golden_ratio = 0.618034  # steps of it round the hue circle never come back to a used hue
    channels = colorsys.hsv_to_rgb(label * golden_ratio % 1, 0.55 + 0.2 * (label % 3), 0.9)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)


@dataclass(eq=False, repr=False, kw_only=True)
class Segmentation:
    """The clusters of a cube. Cluster ``k`` is at index ``k - 1`` of every per-cluster field.

    Attributes
    ----------
    labels : numpy.ndarray
        (rows, cols) or (planes, rows, cols). A run numbers its clusters 1..K by falling size;
        0 is not clustered.
    memberships : numpy.ndarray
        The grid, then K: how much of each cluster's spectrum a pixel holds.
    spectra : numpy.ndarray
        (K, channels), non-negative. ``memberships @ spectra`` approximates the cube in its own
        units, after the recipe's steps but for a final normalisation.
    mean_spectra : numpy.ndarray
        (K, channels): the mean of each cluster's pixels, in the same units.
    history : dict of numpy.ndarray
        ``objective``, ``orthogonality`` and ``change`` at each iteration.
    parameters : dict
        The settings of the run, with the absolute values that relative ones came to.
    confidence : numpy.ndarray
        From 0 to 1 on the grid: how clearly each pixel belongs to its cluster.
    axis, axis_kind, axis_unit
        The spectral axis of ``spectra``, as on `Cube`.
    channel_names, polarity
        Likewise.
    geometry : Geometry
        The placement of the grid.
    recipe : Recipe
        The preprocessing.
    source : dict
        The cube's ``name``, ``path``, ``shape``, all its ``files``, and its size in ``bytes``.
    names, colors : list of str
        A name and a ``#rrggbb`` colour for each cluster.
    notes : list of str
        What the user should know: pixels left out, negative values, empty clusters. `diagnostics`
        has each one's code, level and remedy.
    alternatives : list of Alternative
        Up to three other maps that fit, from the default method.
    alignment : dict or None
        How a stained image lies on the cube, once one is registered.
    gains : numpy.ndarray or None
        What each channel was divided by to find the clusters, after a batch correction.
    corrected_spectra : numpy.ndarray or None
        ``mean_spectra`` without the gains, with which a further section is compared.
    hints : numpy.ndarray or None
        The strokes that guided the run, on the grid. Scores leave these pixels out.
    variation : numpy.ndarray or None
        (n, channels): how the spectra, at length 1, vary within the regions of a guided run. Each
        row is one standard deviation. `apply_result` lets these differences count little.
    """

    labels: np.ndarray
    memberships: np.ndarray
    spectra: np.ndarray
    mean_spectra: np.ndarray
    history: dict[str, np.ndarray]
    parameters: dict[str, Any]
    confidence: np.ndarray
    axis: np.ndarray
    axis_kind: AxisKind = "channel"
    axis_unit: str = ""
    channel_names: tuple[str, ...] = ()
    polarity: Polarity | None = None
    geometry: Geometry = field(default_factory=Geometry)
    recipe: Recipe = field(default_factory=Recipe)
    source: dict[str, Any] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    colors: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    alignment: dict[str, Any] | None = None
    gains: np.ndarray | None = None
    corrected_spectra: np.ndarray | None = None
    hints: np.ndarray | None = None
    variation: np.ndarray | None = None
    alternatives: list[Alternative] = field(default_factory=list)
    _typed: dict[str, Diagnostic] = field(default_factory=dict)  # the notes' parts, by sentence

    def __post_init__(self) -> None:
        # Released programs get, and may edit, a list of plain text.
        self._typed = {str(each): each for each in self.diagnostics}
        self.notes = [str(text) for text in self.notes]
        numbers = range(1, self.n_clusters + 1)
        self.names = [*self.names, *(f"Cluster {k}" for k in numbers[len(self.names) :])]
        self.colors = [*self.colors, *map(cluster_color, numbers[len(self.colors) :])]

    @property
    def n_clusters(self) -> int:
        """The number of clusters, empty ones included."""
        return len(self.spectra)

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """The notes and warnings, each with its code, level, regions and remedy."""
        return diagnostics_of(
            text if isinstance(text, Diagnostic) else self._typed.get(text, text)
            for text in self.notes
        )

    @property
    def compared_spectra(self) -> np.ndarray:
        """The clusters' means as they were compared: without the gains, if there were any."""
        return self.mean_spectra if self.corrected_spectra is None else self.corrected_spectra

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a ``.onmf`` file, which `load_result` and napari reopen.

        Parameters
        ----------
        path : path-like
            The file. One that exists is replaced only when the new one is complete.

        Raises
        ------
        InputError
            If the result was edited into a state that could not be opened again.
        OSError
            If the file cannot be written.
        """
        protect_source(self, path)
        write_result(fields_of(self), path)

    def __repr__(self) -> str:
        grid = " x ".join(map(str, self.labels.shape))
        method = self.parameters.get("method")
        return f"<Segmentation: {self.n_clusters} clusters on {grid}, method {method!r}>"


def load_result(path: str | os.PathLike[str]) -> Segmentation:
    """Open a saved result. The cube that it came from is not needed.

    Parameters
    ----------
    path : path-like
        A ``.onmf`` file.

    Returns
    -------
    Segmentation

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind, or of a newer format version.
    """
    return Segmentation(**read_result(path))


def fields_of(result: Segmentation) -> dict[str, Any]:
    """Return what a file stores of a result."""
    return vars(result) | {"notes": result.diagnostics}


def region_sizes(result: Segmentation) -> np.ndarray:
    """Return the number of pixels in each cluster, the empty ones too."""
    return np.bincount(result.labels.ravel(), minlength=result.n_clusters + 1)[1:]


def regions_key(result: Segmentation, *steps: Any) -> str:
    """Return a text that is the same for results in which each number means the same region.

    A run's results share their spectra. One that is edited or applied gets others, and so records
    the key as a parameter. ``steps`` give the key after an edit that renumbers the regions.
    """
    key = result.parameters.get("regions_key")
    if key is None and "applied_from" in result.parameters:  # release 0.1.0 recorded no more
        key = _digest(repr(result.parameters["applied_from"]).encode())
    if key is None:
        key = _digest(np.asarray(result.compared_spectra, float).tobytes())
    return _digest(repr((key, steps)).encode()) if steps else str(key)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def protect_source(result: Segmentation, path: str | os.PathLike[str]) -> None:
    """Raise `InputError` if writing to ``path`` would destroy the cube or its registered stain.

    A result that was loaded knows these files, though this process may never have read them.
    """
    if not isinstance(result.alignment, dict | None):
        raise InputError("A result holds its alignment as a dict: give it alignment.to_dict().")
    main, files = result.source.get("path"), result.source.get("files")
    if not isinstance(files, list):  # a result of release 0.1.0 names only one file of a pair
        stem = os.path.splitext(str(main))[0]
        files = [stem + ending for ending in _PARTNERS] if main else []
    stain = (result.alignment or {}).get("stain")
    for what, names in ("cube", [main, *files]), ("stain", [stain]):
        named = [name for name in names if isinstance(name, str)]
        refuse_inputs(path, named, f"the {what} of this result")
