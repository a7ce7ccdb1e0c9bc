"""Write small cube files, independently of the readers."""

import zlib

import numpy as np

UUID = bytes(range(16))
TYPES = {
    "f4": ("MS:1000521", "32-bit float"),
    "f8": ("MS:1000523", "64-bit float"),
    "i4": ("MS:1000519", "32-bit integer"),
    "i8": ("MS:1000522", "64-bit integer"),
}
ENVI_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14}
AXIS = np.array([400.5, 450.25, 500.0, 550.75, 600.5, 650.0])


def counts(shape=(4, 5, 6), dtype="f4"):
    return np.random.default_rng(0).integers(1, 120, shape).astype(dtype)


def spectra_of(cube, mz=AXIS):
    """Return ((x, y[, z]), m/z, intensities) for each pixel, counting from 1."""
    return [(tuple(n + 1 for n in at[::-1]), mz, cube[at]) for at in np.ndindex(cube.shape[:-1])]


def term(accession, name, value="", more=""):
    return f'<cvParam accession="{accession}" name="{name}" value="{value}"{more}/>'


def write_imzml(
    folder, spectra, *, shared=True, dtype="f4", packed=False, mobility=False, settings=""
):
    """Write the pair, and return the path of the imzML."""
    ibd, body, first_mz = bytearray(UUID), [], None

    def array(group, values, kind):
        raw = np.asarray(values, kind).tobytes()
        raw = zlib.compress(raw) if packed else raw
        ibd.extend(raw)
        return (
            f'<binaryDataArray encodedLength="0"><referenceableParamGroupRef ref="{group}"/>'
            + term("IMS:1000102", "external offset", len(ibd) - len(raw))
            + term("IMS:1000103", "external array length", len(values))
            + term("IMS:1000104", "external encoded length", len(raw))
            + "<binary/></binaryDataArray>\n"
        )

    for number, (position, mz, values) in enumerate(spectra):
        arrays = array("mobility", np.ones(len(mz)), "f8") if mobility else ""
        first_mz = first_mz if shared and first_mz else array("mz", mz, "f8")
        arrays += first_mz + array("intensity", values, dtype)
        place = "".join(
            term(f"IMS:100005{n}", f"position {'xyz'[n]}", at) for n, at in enumerate(position)
        )
        body.append(
            f'<spectrum id="s{number}" index="{number}"><scanList><scan>{place}</scan></scanList>\n'
            f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
        )
    packing = ("MS:1000574", "zlib compression") if packed else ("MS:1000576", "no compression")
    groups = "".join(
        f'<referenceableParamGroup id="{name}">{term(*role)}{term(*TYPES[kind])}{term(*packing)}'
        "</referenceableParamGroup>\n"
        for name, role, kind in [
            ("mz", ("MS:1000514", "m/z array"), "f8"),
            ("intensity", ("MS:1000515", "intensity array"), dtype),
            ("mobility", ("MS:1003006", "mean inverse reduced ion mobility array"), "f8"),
        ]
    )
    (folder / "section.ibd").write_bytes(ibd)
    path = folder / "section.imzML"
    path.write_bytes(
        '<?xml version="1.0"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml"><fileContent>'
        f"{term('IMS:1000030', 'continuous')}"
        f"{term('IMS:1000080', 'universally unique identifier', UUID.hex())}</fileContent>\n"
        f"{groups}<scanSettings>{settings}</scanSettings>\n"
        f"<run><spectrumList>\n{''.join(body)}</spectrumList></run></mzML>\n".encode()
    )
    return path


def write_envi(folder, cube, interleave="bil", more="", names=("scene.hdr", "scene.img"), offset=0):
    """Write the pair, and return the path of the header."""
    order = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}[interleave.lower()]
    (folder / names[1]).write_bytes(bytes(offset) + cube.transpose(order).tobytes())
    rows, cols, bands = cube.shape
    (folder / names[0]).write_bytes(
        f"ENVI\nsamples = {cols}\nlines = {rows}\nbands = {bands}\nheader offset = {offset}\n"
        f"data type = {ENVI_TYPES[cube.dtype.str[1:]]}\ninterleave = {interleave}\n"
        f"byte order = {int(cube.dtype.byteorder == '>')}\n{more}".encode()
    )
    return folder / names[0]


def table_rows(cube):
    """Return the cells of a table with x, y and a column for each channel."""
    rows = [[x, y, *values] for (x, y), _, values in spectra_of(cube)]
    return [[str(cell) for cell in row] for row in [["x", "y", *AXIS], *rows]]


def write_rows(path, rows, separator=","):
    path.write_bytes("".join(separator.join(map(str, row)) + "\n" for row in rows).encode())
    return path


def edit(path, change, encoding="utf-8"):
    """Pass a text file through ``change``, which must alter it unless the encoding does."""
    before = path.read_bytes()
    path.write_bytes(change(before.decode()).encode(encoding))
    assert path.read_bytes() != before
    return path
