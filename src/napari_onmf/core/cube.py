"""The Cube: spectra on a grid of pixels."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from napari_onmf.core.axis import AxisKind, Polarity
from napari_onmf.core.channels import channels_first
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry, as_tuples
from napari_onmf.core.lazy import cached_property, provided
from napari_onmf.core.modality import (
    AXIS_UNITS,
    Modality,
    check_modality,
    infer_modality,
    lacks_unit,
    usual_unit,
)
from napari_onmf.core.representation import Representation, representation_of
from napari_onmf.core.source import GridSource, SpectraSource, to_dense


class IonReader(Protocol):
    """What a cube asks of peak picking and recalibration, which are built on it."""

    def ion_cube(self, cube: "Cube") -> "Cube | None":
        """Return a centroided cube with one channel for each ion, and None for any other."""

    def ion_intensities(
        self, cube: "Cube", ion: float | str, tolerance: float, corrected: bool, strict: bool
    ) -> np.ndarray:
        """Return `Cube.ion_image` as one value for each measured pixel."""


@dataclass(frozen=True, eq=False, repr=False)
class Cube:
    """A spectrum for each measured pixel of a 2D section or a 3D stack, read on demand.

    Get one from `read_cube` or `Cube.from_array`.

    Attributes
    ----------
    source : SpectraSource
        The spectra of the measured pixels, in raster order.
    mask : numpy.ndarray
        True at the measured pixels. Its shape is (rows, cols) or (planes, rows, cols).
    axis : numpy.ndarray
        The m/z, wavelength or wavenumber of each channel, or its index where none is known.
    axis_kind : {"m/z", "wavelength", "wavenumber", "channel"}
        What ``axis`` holds.
    axis_unit : str
        Its unit, such as ``"nm"``.
    geometry : Geometry
        Pixel size, file coordinates and placement in the viewer.
    name : str
        A short name for layers and reports.
    path : pathlib.Path or None
        The file that was opened.
    notes : tuple of str
        What the reader had to assume or mend, in sentences for the user.
    channel_names : tuple of str
        A name for each channel, such as ``"56Fe"``. Empty where the file has none.
    polarity : {"positive", "negative"} or None
        The charge of the ions, where the file gives it.
    files : tuple of pathlib.Path
        Every file that the cube comes from, even by way of another cube. No writer replaces them.
    read_options : dict
        The arguments that `read_cube` was given, with which ``path`` opens as this cube again.
    fingerprint : str
        Of the content of its files when they were opened. Empty without a ``path``.
    stated_modality : str or None
        The modality that the user or the file gave. With None, `modality` is inferred.
    centroided : bool
        Whether each channel is known to be a peak. With False, `representation` is inferred.
    preprocessing : tuple of dict
        Each recipe that `preprocess` has applied, as `Recipe.to_dict` gives it.
    """

    source: SpectraSource
    mask: np.ndarray
    axis: np.ndarray
    axis_kind: AxisKind = "channel"
    axis_unit: str = ""
    geometry: Geometry = field(default_factory=Geometry)
    name: str = "cube"
    path: Path | None = None
    notes: tuple[str, ...] = ()
    channel_names: tuple[str, ...] = ()
    polarity: Polarity | None = None
    files: tuple[Path, ...] = ()
    read_options: dict[str, Any] = field(default_factory=dict)
    stated_modality: Modality | None = None
    centroided: bool = False
    fingerprint: str = ""
    preprocessing: tuple[dict[str, Any], ...] = ()

    def __post_init__(self) -> None:
        n_pixels, n_channels = self.source.shape
        if n_pixels == 0 or n_channels == 0:
            raise InputError(f"{self.name} is empty: {n_pixels} pixels, {n_channels} channels.")
        if np.count_nonzero(self.mask) != n_pixels:
            raise InputError(
                f"{self.name} has {n_pixels} spectra for {np.count_nonzero(self.mask)} pixels."
            )
        if self.axis.shape != (n_channels,):
            raise InputError(
                f"{self.name} has {n_channels} channels, but its axis has {self.axis.size} values."
            )
        if len(self.channel_names) not in (0, n_channels):
            raise InputError(
                f"{self.name} has {n_channels} channels, but {len(self.channel_names)} names."
            )
        if self.polarity not in (None, "positive", "negative"):
            raise InputError(f"polarity must be 'positive' or 'negative', not {self.polarity!r}.")
        check_modality(self.stated_modality)
        files = (*([Path(self.path)] if self.path else []), *self.files, *self.source.files)
        object.__setattr__(self, "files", tuple(dict.fromkeys(files)))
        object.__setattr__(self, "fingerprint", self.fingerprint if self.path else "")
        object.__setattr__(self, "channel_names", tuple(map(str, self.channel_names)))

    @classmethod
    def from_array(
        cls,
        array: Any,
        *,
        channel_axis: int = -1,
        axis: Any = None,
        pixel_size: float | tuple[float, ...] | None = None,
        modality: Modality | None = None,
        **fields: Any,
    ) -> "Cube":
        """Wrap an image-shaped array without copying or reading it.

        Parameters
        ----------
        array : array-like
            NumPy, dask, Zarr or HDF5 array with two or three spatial axes and a channel axis.
            A masked array is copied, with 0 for what is masked.
        channel_axis : int
            Position of the channels.
        axis : array-like, optional
            The m/z, wavelength or wavenumber of each channel.
        pixel_size : float or tuple of float, optional
            Micrometres between pixels: one value, or one for each spatial axis.
        modality : str, optional
            The kind of spectra, one of those of `Cube.modality`. By default it is inferred.
        **fields
            Other attributes of the cube, such as ``axis_kind`` and ``name``.

        Returns
        -------
        Cube
        """
        if not hasattr(array, "shape") or not hasattr(array, "dtype"):
            try:
                array = np.asarray(array)
            except ValueError as error:
                raise InputError("The rows or the spectra of the cube differ in length.") from error
        check_cube_array(array, channel_axis)
        if isinstance(array, np.ma.MaskedArray):
            if np.ma.is_masked(array):
                fields["notes"] = (*fields.get("notes", ()), "Masked values are read as 0.")
            array = array.filled(0)
        source = GridSource(array, channel_axis)
        positions = np.asarray(np.arange(source.shape[1]) if axis is None else axis, float)
        cube = cls(source, np.ones(source.grid_shape, bool), positions, **fields)
        return cube.described(modality=modality, pixel_size=pixel_size)

    def described(
        self,
        *,
        modality: Modality | None = None,
        unit: str | None = None,
        pixel_size: float | tuple[float, ...] | None = None,
    ) -> "Cube":
        """Return the same spectra with what their file left out, or got wrong, put right.

        Parameters
        ----------
        modality : str, optional
            One of those of `Cube.modality`. An axis without a fitting unit gets the usual one.
        unit : {"m/z", "nm", "µm", "cm⁻¹", "keV", "none"}, optional
            What the numbers of the axis are. They are not converted.
        pixel_size : float or tuple of float, optional
            Micrometres between pixels: one value, or one for each spatial axis.

        Returns
        -------
        Cube
        """
        changes: dict[str, Any] = {}
        if modality is not None:
            check_modality(modality)
            changes["stated_modality"] = modality
            if unit is None and lacks_unit(self, modality):
                unit = usual_unit(modality, self.axis)
        if unit is not None:
            if not isinstance(unit, str) or unit not in AXIS_UNITS:
                raise InputError(f"unit must be one of {', '.join(AXIS_UNITS)}, not {unit!r}.")
            changes["axis_kind"], changes["axis_unit"] = AXIS_UNITS[unit]
        if self.path is not None and changes:  # so that a study opens the file in the same way
            given = {"modality": modality, "unit": unit}
            changes["read_options"] = self.read_options | {k: v for k, v in given.items() if v}
        if pixel_size is not None:
            sizes, ndim = np.atleast_1d(np.asarray(pixel_size, float)), self.mask.ndim
            if sizes.size not in (1, ndim) or not (np.isfinite(sizes) & (sizes > 0)).all():
                raise InputError(f"pixel_size must be 1 or {ndim} positive numbers of micrometres.")
            size = as_tuples(np.broadcast_to(sizes, ndim))
            changes["geometry"] = replace(self.geometry, pixel_size=size, scale=None, units=None)
        return replace(self, **changes) if changes else self

    @cached_property
    def modality(self) -> Modality:
        """The kind of spectra, which sets their default preprocessing and the window's words.

        It is "mass", "elemental", "raman", "infrared" or "reflectance": as stated, or else as the
        axis, the channels' names and a few spectra show. If they do not, it is "unknown".
        """
        return self.stated_modality or infer_modality(self)

    @cached_property
    def representation(self) -> Representation:
        """Whether neighbouring channels sample a peak, ``"profile"``, or are peaks, ``"centroid"``.

        It is judged from the axis and, where that cannot tell, from a few spectra. Optical bands
        are a profile, and a list of ions or elements is centroid.
        """
        return representation_of(self)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `to_array`: the grid, then the channels."""
        return (*self.mask.shape, self.n_channels)

    @property
    def n_pixels(self) -> int:
        """The number of measured pixels."""
        return self.source.shape[0]

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return self.source.shape[1]

    @property
    def pixel_size(self) -> tuple[float, ...] | None:
        """Micrometres between pixels along each spatial axis, or None where it is not known."""
        return self.geometry.pixel_size

    @property
    def shown(self) -> "Cube":
        """The cube whose channels the viewer steps through. Its ``axis`` names the slider's steps.

        For centroided spectra it has one channel for each ion, and the first use reads the file.
        Any other cube is shown as it is.
        """
        return self._ion_cube or self

    @cached_property
    def layer_data(self) -> Any:
        """`shown` with channels first, as a view or a lazy array, for an Image layer."""
        return channels_first(self.shown.source, self.mask)

    def names_at(self, axis: np.ndarray) -> tuple[str, ...]:
        """Return the names for a cube made from this one, or none if its channels are new."""
        if np.array_equal(axis, self.axis):
            return self.channel_names
        names = dict(zip(self.axis.tolist(), self.channel_names, strict=False))
        kept = len(names) == self.n_channels and names.keys() >= set(axis.tolist())
        return tuple(names[position] for position in axis.tolist()) if kept else ()

    def to_array(self) -> np.ndarray:
        """Read the whole cube, with channels last and zeros at unmeasured pixels."""
        array = np.zeros((self.mask.size, self.n_channels), self.source.dtype)
        for start, block in self.source.blocks():
            array[self._positions[start : start + block.shape[0]]] = to_dense(block)
        return array.reshape(self.shape)

    def to_image(self, values: np.ndarray) -> np.ndarray:
        """Lay one value, or one row of values, for each measured pixel out on the grid."""
        image = np.zeros(self.mask.shape + values.shape[1:], values.dtype)
        image[self.mask] = values
        return image

    def spectrum(self, *index: int) -> np.ndarray:
        """Return the spectrum at (row, col) or (plane, row, col). Unmeasured pixels give zeros."""
        if not self.mask[index]:
            return np.zeros(self.n_channels, self.source.dtype)
        position = np.ravel_multi_index(index, self.mask.shape, mode="wrap")
        row = int(np.searchsorted(self._positions, position))
        return to_dense(self.source.read(row, row + 1))[0].copy()

    def ion_image(
        self, position: float | str, tolerance: float = 0.0, *, corrected: bool = True
    ) -> np.ndarray:
        """Return the image of one ion or band.

        Parameters
        ----------
        position : float or str
            The m/z, wavelength or wavenumber, or the name of a channel.
        tolerance : float
            Channels within this distance are summed. With 0, the nearest channel is taken, with a
            warning if it is too far to be the one that is meant.
        corrected : bool
            Follow an ion whose mass drifts or is split over several bins. With False, the
            channels are taken as they were read. A stray peak has its image either way.

        Returns
        -------
        numpy.ndarray
            Intensity on the cube's grid.
        """
        ions: IonReader = provided("ions")
        return self.to_image(ions.ion_intensities(self, position, tolerance, corrected, False))

    @cached_property
    def _ion_cube(self) -> "Cube | None":
        ions: IonReader = provided("ions")
        return ions.ion_cube(self)

    @cached_property
    def _positions(self) -> np.ndarray:
        return np.flatnonzero(self.mask)

    def __repr__(self) -> str:
        grid = " x ".join(map(str, self.mask.shape))
        return f"<Cube {self.name!r}: {grid}, {self.n_pixels} spectra, {self.n_channels} channels>"


def check_cube_array(array: Any, channel_axis: int) -> None:
    """Raise `InputError` unless ``array`` holds real numbers in the shape of a cube."""
    ndim = len(array.shape)
    if ndim not in (3, 4):
        raise InputError(
            "A cube needs two or three spatial axes and one of channels, but this has shape "
            f"{tuple(array.shape)}."
        )
    if not isinstance(channel_axis, int | np.integer) or not -ndim <= channel_axis < ndim:
        raise InputError(
            f"channel_axis={channel_axis!r} does not exist in an array of {ndim} axes."
        )
    if np.dtype(array.dtype).kind not in "buif":
        raise InputError(f"A cube must hold real numbers, not values of type {array.dtype}.")
