"""Write a small simulated section into sample_data/, as imzML and ENVI, with truth and stain."""

import re
import sys
import uuid
from pathlib import Path
from unittest.mock import patch

import numpy as np
from PIL import Image
from pyimzml.ImzMLWriter import ImzMLWriter

import napari_onmf as onmf
from napari_onmf.simulation.faults import MILD_FAULTS

FOLDER = Path(__file__).resolve().parent.parent / "sample_data"


def write_imzml(cube: onmf.Cube, path: Path) -> None:
    # A fixed identifier keeps the files the same from one run to the next.
    with patch("uuid.uuid4", return_value=uuid.uuid5(uuid.NAMESPACE_OID, path.name)):
        writer = ImzMLWriter(str(path), mode="continuous", spec_type="profile")
    writer.run_id = path.stem  # instead of the full path
    with writer:
        for row, col in np.argwhere(cube.mask).tolist():
            writer.addSpectrum(cube.axis, cube.spectrum(row, col), (col + 1, row + 1))
    # pyimzML has no way to write the pixel size.
    sizes = "".join(
        f'\n      <cvParam cvRef="IMS" accession="IMS:100004{digit}" name="pixel size {axis}" '
        f'value="{size:g}" unitCvRef="UO" unitAccession="UO:0000017" unitName="micrometer"/>'
        for digit, axis, size in zip("76", "yx", cube.pixel_size, strict=True)
    )
    text = re.sub(r"(<scanSettings [^>]*>)", rf"\1{sizes}", path.read_text("latin-1"))
    path.write_text(re.sub(r"(?m)^ +", "", text), "latin-1")


def write_envi(cube: onmf.Cube, path: Path) -> None:
    rows, cols, bands = cube.shape
    np.moveaxis(cube.to_array(), -1, 0).astype("<f4").tofile(path.with_suffix(".img"))
    fields = {
        "description": "{A simulated MALDI section}",
        "samples": cols,
        "lines": rows,
        "bands": bands,
        "data type": 4,
        "interleave": "bsq",
        "byte order": 0,
        "wavelength units": "m/z",
        "wavelength": "{" + ", ".join(f"{mass:.4f}" for mass in cube.axis) + "}",
    }
    path.write_text("ENVI\n" + "".join(f"{name} = {value}\n" for name, value in fields.items()))


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    section = onmf.simulate_section((40, 50), 120, noise=0.7, **MILD_FAULTS)
    write_imzml(section.cube, folder / "simulated_section.imzML")
    write_envi(section.cube, folder / "simulated_envi.hdr")
    Image.fromarray(section.truth.astype(np.uint8)).save(folder / "simulated_truth.png")
    Image.fromarray(section.stain).save(folder / "simulated_stain.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER)
