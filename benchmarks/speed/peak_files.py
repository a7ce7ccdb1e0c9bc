"""Write large simulated centroided imzML files quickly, a strip of pixels at a time.

The masses drift by 5 ppm either way and jitter by 1.5 ppm, and a tenth of the peaks are strays.
"""

import uuid
from pathlib import Path

import numpy as np

from benchmarks.centroided_files import cropped
from napari_onmf.core.threads import parallel_map
from napari_onmf.simulation.anatomy import gut_section
from napari_onmf.simulation.peaks import drift_course

_STRIP_PEAKS, _FAINTEST, _DETECTED = 1_000_000, 3, 0.8


def _term(accession: str, name: str, value: str = "") -> str:
    source = accession.partition(":")[0]
    return f'<cvParam cvRef="{source}" accession="{accession}" name="{name}" value="{value}"/>\n'


def _group(name: str, *terms: str) -> str:
    return f'<referenceableParamGroup id="{name}">\n{"".join(terms)}</referenceableParamGroup>\n'


def _array(name: str) -> str:
    return (
        f'<binaryDataArray encodedLength="0">\n<referenceableParamGroupRef ref="{name}"/>\n'
        + _term("IMS:1000103", "external array length", "{length}")
        + _term("IMS:1000104", "external encoded length", f"{{{name}_bytes}}")
        + _term("IMS:1000102", "external offset", f"{{{name}}}")
        + "<binary/>\n</binaryDataArray>\n"
    )


_PLAIN = _term("MS:1000576", "no compression") + _term("IMS:1000101", "external data", "true")
_HEAD = (
    '<?xml version="1.0" encoding="ISO-8859-1"?>\n'
    '<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1">\n<fileDescription>\n<fileContent>\n'
    + _term("MS:1000127", "centroid spectrum")
    + _term("IMS:1000031", "processed")
    + _term("IMS:1000080", "universally unique identifier", "{uuid}")
    + '</fileContent>\n</fileDescription>\n<referenceableParamGroupList count="3">\n'
    + _group("mz", _term("MS:1000514", "m/z array"), _term("MS:1000523", "64-bit float"), _PLAIN)
    + _group(
        "values",
        _term("MS:1000515", "intensity array"),
        _term("MS:1000521", "32-bit float"),
        _PLAIN,
    )
    + _group("spectrum", _term("MS:1000579", "MS1 spectrum"), _term("MS:1000130", "positive scan"))
    + '</referenceableParamGroupList>\n<scanSettingsList count="1">\n<scanSettings id="scan">\n'
    + _term("IMS:1000042", "max count of pixels x", "{cols}")
    + _term("IMS:1000043", "max count of pixels y", "{rows}")
    + '</scanSettings>\n</scanSettingsList>\n<instrumentConfigurationList count="1">\n'
    '<instrumentConfiguration id="instrument"/>\n</instrumentConfigurationList>\n'
    '<run id="run">\n<spectrumList count="{count}">\n'
)
_SPECTRUM = (
    '<spectrum defaultArrayLength="0" id="spectrum={index}" index="{index}">\n'
    '<referenceableParamGroupRef ref="spectrum"/>\n'
    + _term("MS:1000528", "lowest observed m/z", "400.0")
    + _term("MS:1000527", "highest observed m/z", "1000.0")
    + _term("MS:1000504", "base peak m/z", "760.5851")
    + _term("MS:1000505", "base peak intensity", "1.0")
    + _term("MS:1000285", "total ion current", "1.0")
    + '<scanList count="1">\n'
    + _term("MS:1000795", "no combination")
    + '<scan instrumentConfigurationRef="instrument">\n'
    + _term("IMS:1000050", "position x", "{x}")
    + _term("IMS:1000051", "position y", "{y}")
    + '</scan>\n</scanList>\n<binaryDataArrayList count="2">\n'
    + _array("mz")
    + _array("values")
    + "</binaryDataArrayList>\n</spectrum>\n"
)


def write_section(path: Path, n_pixels: int, n_peaks: int) -> np.ndarray:
    """Write a gut section with about ``n_peaks`` peaks a pixel, and return its six classes."""
    rng = np.random.default_rng(0)
    side = int(np.sqrt(n_pixels / 0.62))
    truth = gut_section((side, side + 1), rng, n_pixels)
    classes, places = truth[truth > 0] - 1, np.argwhere(truth) + 1
    n_strays = n_peaks // 10
    n_ions = round((n_peaks - n_strays) / _DETECTED)
    masses = np.sort(rng.uniform(400, 1000, n_ions))
    heights = rng.lognormal(2, 1, n_ions) * rng.lognormal(0, 0.35, (truth.max(), n_ions))
    drift = 5 * drift_course("wavy", n_pixels, rng)[:, None]
    step = _STRIP_PEAKS // n_peaks

    def strip(start: int) -> list[tuple[np.ndarray, np.ndarray]]:
        rng, own = np.random.default_rng(start), slice(start, start + step)
        shape = len(classes[own]), n_ions
        noise = 0.35 * rng.standard_normal(shape, np.float32)
        values = heights[classes[own]] * np.exp(noise + rng.normal(0, 0.25, (shape[0], 1)))
        mz = masses * (1 + 1e-6 * (drift[own] + 1.5 * rng.standard_normal(shape, np.float32)))
        mz[values < _FAINTEST] = np.inf
        strays = shape[0], n_strays
        mz = np.hstack([mz, rng.uniform(400, 1000, strays)])
        values = np.hstack([values, rng.lognormal(1.5, 0.5, strays)], dtype=np.float32)
        order = np.argsort(mz, axis=1)
        mz, values = np.take_along_axis(mz, order, 1), np.take_along_axis(values, order, 1)
        return [(mz[i, :n], values[i, :n]) for i, n in enumerate(np.isfinite(mz).sum(axis=1))]

    name = uuid.uuid4()
    with path.open("w") as xml, path.with_suffix(".ibd").open("wb") as ibd:
        xml.write(_HEAD.format(uuid=name, rows=side, cols=side + 1, count=n_pixels))
        offset, index = ibd.write(name.bytes), 0
        for spectra in parallel_map(strip, range(0, n_pixels, step)):
            for mz, values in spectra:
                sizes = {"length": len(mz), "mz_bytes": mz.nbytes, "values_bytes": values.nbytes}
                starts = {"mz": offset, "values": offset + mz.nbytes}
                y, x = places[index].tolist()
                xml.write(_SPECTRUM.format(index=index, x=x, y=y, **sizes, **starts))
                offset, index = offset + ibd.write(mz) + ibd.write(values), index + 1
        xml.write("</spectrumList>\n</run>\n</mzML>\n")
    return cropped(truth, truth)
