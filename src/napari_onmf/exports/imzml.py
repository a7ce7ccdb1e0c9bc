"""Some pixels of a cube as an imzML file, with their spectra as they were measured."""

import hashlib
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import IO, Any
from uuid import uuid4

import numpy as np
from scipy import sparse

import napari_onmf
from napari_onmf.core import progress
from napari_onmf.core.atomic import FilePath, refuse_inputs, replacing
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.peak_lists import PeakSource
from napari_onmf.core.source import TableSource, to_dense
from napari_onmf.io.inputs import labels_on, open_cube
from napari_onmf.molecules.feature_lists import as_features
from napari_onmf.molecules.features import measure

_TERMS = {
    "MS1 spectrum": "MS:1000579",
    "ms level": "MS:1000511",
    "centroid spectrum": "MS:1000127",
    "profile spectrum": "MS:1000128",
    "positive scan": "MS:1000130",
    "negative scan": "MS:1000129",
    "m/z array": "MS:1000514",
    "intensity array": "MS:1000515",
    "32-bit float": "MS:1000521",
    "64-bit float": "MS:1000523",
    "no compression": "MS:1000576",
    "no combination": "MS:1000795",
    "custom unreleased software tool": "MS:1000799",
    "instrument model": "MS:1000031",
    "file format conversion": "MS:1000530",
    "total ion current": "MS:1000285",
    "continuous": "IMS:1000030",
    "processed": "IMS:1000031",
    "max count of pixels x": "IMS:1000042",
    "max count of pixels y": "IMS:1000043",
    "pixel size (x)": "IMS:1000046",
    "pixel size y": "IMS:1000047",
    "position x": "IMS:1000050",
    "position y": "IMS:1000051",
    "position z": "IMS:1000052",
    "universally unique identifier": "IMS:1000080",
    "ibd SHA-1": "IMS:1000091",
    "external data": "IMS:1000101",
    "external offset": "IMS:1000102",
    "external array length": "IMS:1000103",
    "external encoded length": "IMS:1000104",
}
_MICROMETRES = ' unitCvRef="UO" unitAccession="UO:0000017" unitName="micrometer"'
_MZ = ' unitCvRef="MS" unitAccession="MS:1000040" unitName="m/z"'


def export_imzml(labels: Any, path: FilePath, data: Any, clusters: Any, features: Any) -> None:
    """Write some regions of a cube, or some of its ions, as `export` describes."""
    if data is None:
        raise InputError("imzML holds spectra, which a result lacks. Give the cube as data.")
    cube = open_cube(data)
    if cube.axis_kind not in ("m/z", "channel"):
        raise InputError(f"imzML holds mass spectra, and the axis of {cube.name} is no m/z.")
    chosen = _chosen_pixels(cube, labels, clusters)
    write_imzml(cube if features is None else _reduced(cube, features), chosen, path)


def _chosen_pixels(cube: Cube, labels: Any, clusters: Any) -> np.ndarray:
    if labels is None:
        if clusters is not None:
            raise InputError("Clusters are chosen from a result or labels, and none was given.")
        return cube.mask
    regions = labels_on(labels, cube)
    if clusters is None:
        return regions.labels != 0
    present, numbers = set(np.unique(regions.labels).tolist()) - {0}, []
    for wanted in [clusters] if np.ndim(clusters) == 0 else clusters:
        found = [k for k in present if wanted in (k, regions.names.get(k))]
        if not found:
            raise InputError(f"There is no region {wanted!r}, or it has no pixels.")
        numbers += found
    return np.isin(regions.labels, numbers)


def _reduced(cube: Cube, features: Any) -> Cube:
    """Return the cube with a centroid for each feature that is an ion, as it was measured."""
    measured = measure(cube, as_features(features))
    windows = [expression and expression.window for expression in measured.expressions]
    ions = dict(sorted((w.position, number) for number, w in enumerate(windows) if w))
    if not ions:
        raise InputError(f"None of the features is an ion of {cube.name}.")
    if left := [f.title for n, f in enumerate(measured.features) if n not in ions.values()]:
        message = f"Left out, as missing, repeated or without an m/z: {', '.join(left)}."
        warnings.warn(message, stacklevel=4)
    table = np.empty((cube.n_pixels, len(ions)), np.result_type(cube.source.dtype, np.float32))
    for column, number in zip(table.T, ions.values(), strict=True):
        column[:] = measured.values(number)
    axis = np.array([*ions])
    return replace(cube, source=TableSource(table), axis=axis, channel_names=(), centroided=True)


def write_imzml(cube: Cube, chosen: np.ndarray, path: FilePath) -> None:
    """Write the measured pixels at which the image ``chosen`` is true, and the .ibd beside it.

    Spectra with m/z values of their own keep them, in processed mode. A shared axis is written
    once, in continuous mode.
    """
    wanted = np.asarray(chosen, bool)[cube.mask]
    if not wanted.any():
        raise InputError("There is nothing to write: no measured pixel lies in what was chosen.")
    binary = Path(path).with_suffix(".ibd")
    for target in path, binary:
        refuse_inputs(target, cube.files, "the cube")
    dtype = np.dtype("<f4" if np.can_cast(cube.source.dtype, "f4") else "<f8")
    identifier = uuid4()
    with replacing(path) as xml_name, replacing(binary) as binary_name:
        with open(binary_name, "w+b") as file:
            file.write(identifier.bytes)
            records = _write_arrays(file, _spectra(cube, wanted), dtype)
            file.seek(0)
            digest = hashlib.file_digest(file, "sha1").hexdigest().upper()
        places = _coordinates(cube, wanted)
        with open(xml_name, "w", encoding="iso-8859-1", newline="\n") as text:
            text.write(_header(cube, places, dtype, f"{{{identifier}}}", digest))
            for index, (place, record) in enumerate(zip(places.tolist(), records, strict=True)):
                if index % 4096 == 0:
                    progress.report("Writing the index", index, len(places))
                text.write(_spectrum(index, place, *record, dtype.itemsize))
            text.write("</spectrumList>\n</run>\n</mzML>\n")


def _is_processed(cube: Cube) -> bool:
    return isinstance(cube.source, PeakSource) or cube.source.is_sparse


def _spectra(cube: Cube, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rising m/z and the values of each wanted pixel. A shared axis is one object."""
    source, order = cube.source, np.argsort(cube.axis, kind="stable")
    axis = cube.axis[order]
    for start, stop in pairwise(source.block_edges()):
        progress.report("Writing spectra", start, cube.n_pixels)
        rows = np.flatnonzero(wanted[start:stop])
        if not len(rows):
            continue
        if not _is_processed(cube):
            yield from ((axis, row) for row in to_dense(source.read(start, stop))[rows][:, order])
            continue
        if isinstance(source, PeakSource):
            peaks = source.read_peaks(start, stop).in_order()
            mz, values, pointers = peaks.mz, peaks.values, peaks.pointers
        else:
            block = sparse.csr_array(source.read(start, stop))[:, order].sorted_indices()
            mz, values, pointers = axis[block.indices], block.data, block.indptr
        for row in rows:
            own = slice(pointers[row], pointers[row + 1])
            yield mz[own], values[own]


def _write_arrays(
    file: IO[bytes], spectra: Iterable[tuple[np.ndarray, np.ndarray]], dtype: np.dtype
) -> list[tuple[int, int, int, float]]:
    """Return where each spectrum's m/z and values begin, its length and its total."""
    records, last_mz, mz_start = [], None, 0
    for mz, values in spectra:
        if mz is not last_mz:
            last_mz, mz_start = mz, file.tell()
            file.write(mz.astype("<f8").tobytes())
        records.append((mz_start, file.tell(), len(mz), float(np.nansum(values, dtype=float))))
        file.write(values.astype(dtype).tobytes())
    return records


def _coordinates(cube: Cube, wanted: np.ndarray) -> np.ndarray:
    """Return x, y and perhaps z: the file's own if they count pixels, and else from 1."""
    indices, geometry = np.argwhere(cube.mask)[wanted], cube.geometry
    own = geometry.file_coordinates(indices)
    from_imzml = cube.path is not None and Path(cube.path).suffix.lower() == ".imzml"
    counts = tuple(geometry.step or (1, 1))[-2:] == (1, 1) and not (own % 1).any()
    keeps = from_imzml or (counts and min(geometry.origin or (0,)) >= 1)
    return (own if keeps else indices + 1)[:, ::-1].astype(np.int64)


def _term(name: str, value: Any = "", unit: str = "") -> str:
    accession = _TERMS[name]
    vocabulary = accession.partition(":")[0]
    return (
        f'<cvParam cvRef="{vocabulary}" accession="{accession}" name="{name}" value="{value}"'
        f"{unit}/>\n"
    )


def _header(cube: Cube, places: np.ndarray, dtype: np.dtype, identifier: str, digest: str) -> str:
    kind = _term("MS1 spectrum") + _term(f"{cube.representation} spectrum")
    polarity = _term(f"{cube.polarity} scan") if cube.polarity else ""
    stored = _term("no compression") + _term("external data", "true")
    width, height = places.max(axis=0)[:2]
    grid = _term("max count of pixels x", width) + _term("max count of pixels y", height)
    if cube.pixel_size:
        grid += _term("pixel size (x)", cube.pixel_size[-1], _MICROMETRES)
        grid += _term("pixel size y", cube.pixel_size[-2], _MICROMETRES)
    return f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1">
<cvList count="3">
<cv id="MS" fullName="Proteomics Standards Initiative Mass Spectrometry Ontology" \
URI="http://purl.obolibrary.org/obo/ms.obo"/>
<cv id="UO" fullName="Unit Ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>
<cv id="IMS" fullName="Mass Spectrometry Imaging Ontology" \
URI="https://raw.githubusercontent.com/imzML/imzML/master/imagingMS.obo"/>
</cvList>
<fileDescription>
<fileContent>
{kind}{_term("processed" if _is_processed(cube) else "continuous")}\
{_term("universally unique identifier", identifier)}{_term("ibd SHA-1", digest)}</fileContent>
</fileDescription>
<referenceableParamGroupList count="3">
<referenceableParamGroup id="mzArray">
{_term("m/z array", unit=_MZ)}{_term("64-bit float")}{stored}</referenceableParamGroup>
<referenceableParamGroup id="intensityArray">
{_term("intensity array")}{_term(f"{8 * dtype.itemsize}-bit float")}{stored}\
</referenceableParamGroup>
<referenceableParamGroup id="spectrum">
{kind}{_term("ms level", 1)}{polarity}</referenceableParamGroup>
</referenceableParamGroupList>
<softwareList count="1">
<software id="napari-onmf" version="{napari_onmf.__version__}">
{_term("custom unreleased software tool", "napari-onmf")}</software>
</softwareList>
<scanSettingsList count="1">
<scanSettings id="scanSettings">
{grid}</scanSettings>
</scanSettingsList>
<instrumentConfigurationList count="1">
<instrumentConfiguration id="instrument">
{_term("instrument model")}</instrumentConfiguration>
</instrumentConfigurationList>
<dataProcessingList count="1">
<dataProcessing id="export">
<processingMethod order="1" softwareRef="napari-onmf">
{_term("file format conversion")}</processingMethod>
</dataProcessing>
</dataProcessingList>
<run id="run" defaultInstrumentConfigurationRef="instrument">
<spectrumList count="{len(places)}" defaultDataProcessingRef="export">
"""


def _spectrum(
    index: int, place: list[int], mz_start: int, start: int, length: int, total: float, size: int
) -> str:
    def array(group: str, offset: int, item_size: int) -> str:
        return (
            f'<binaryDataArray encodedLength="0">\n<referenceableParamGroupRef ref="{group}"/>\n'
            f"{_term('external array length', length)}{_term('external offset', offset)}"
            f"{_term('external encoded length', length * item_size)}<binary/>\n</binaryDataArray>\n"
        )

    position = "".join(_term(f"position {a}", at) for a, at in zip("xyz", place, strict=False))
    return (
        f'<spectrum id="spectrum={index + 1}" index="{index}" defaultArrayLength="0">\n'
        f'<referenceableParamGroupRef ref="spectrum"/>\n{_term("total ion current", total)}'
        f'<scanList count="1">\n{_term("no combination")}<scan>\n{position}</scan>\n</scanList>\n'
        f'<binaryDataArrayList count="2">\n{array("mzArray", mz_start, 8)}'
        f"{array('intensityArray', start, size)}</binaryDataArrayList>\n</spectrum>\n"
    )
