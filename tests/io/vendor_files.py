"""Write a small cube as instruments' programs lay it out, independently of the readers."""

import sqlite3
import struct
from contextlib import closing

import numpy as np
from numcodecs import Zstd

from tests.io.cube_files import AXIS


def labspec(cube, order="XY", comments=True):
    pixels = [(x, y) for x in range(cube.shape[1]) for y in range(cube.shape[0])]
    kinds = [("Intens", "Cnt"), ("Spectr", "1/cm"), (order[0], "µm"), (order[1], "µm")]
    head = [
        [f"#Axis{key}[{n}]={word}"]
        for n, kind in enumerate(kinds)
        for key, word in zip(("Type", "Unit"), kind, strict=True)
    ]
    turn = 1 if order == "XY" else -1
    rows = [[*(3 * x - 6, 2 * y + 10)[::turn], *cube[y, x]] for x, y in pixels]
    return [*head * comments, ["", "", *AXIS], *rows]


def wire(cube):
    rows = [
        [2.5 * x, 2.5 * y, AXIS[-1 - k], cube[y, x, -1 - k]] for y, x, k in np.ndindex(cube.shape)
    ]
    return [["#X", "", "#Y", "", "#Wave", "", "#Intensity"], *rows]


def witec(cube):
    pixels = list(np.ndindex(cube.shape[:2]))
    titles = ["X-Axis", *(f"Scan_1_Spec.Data({x}/{y})" for y, x in pixels)]
    rows = [[shift, *(cube[at][k] for at in pixels)] for k, shift in enumerate(AXIS)]
    return [titles, ["1/cm", *["cts"] * len(pixels)], *rows]


def metaspace(cube):
    pixels = [(y, x) for x in range(cube.shape[1]) for y in range(cube.shape[0])]
    titles = ["mol_formula", "adduct", "mz", "moleculeNames", *(f"x{x}_y{y}" for y, x in pixels)]
    rows = [
        [f"C{k}H9", "M-H", mz, "one, two", *(cube[at][k] for at in pixels)]
        for k, mz in enumerate(AXIS)
    ]
    return [["# Generated for a test"], *([f'"{cell}"' for cell in row] for row in [titles, *rows])]


def waters(cube):
    pixels = enumerate(np.ndindex(cube.shape[:2]), 1)
    rows = [[n, f"{0.05 * x:.3f}", f"{0.05 * y:.3f}", *cube[y, x], 1, n] for n, (y, x) in pixels]
    head = [[], [0, "", "", *cube.sum((0, 1))], ["", "", "", *range(1, 7)], ["", "", "", *AXIS]]
    return [*head, *rows]


def quasar(cube):
    rows = [[*cube[y, x], 5.5 * x, 5.5 * y] for y, x in np.ndindex(cube.shape[:2])]
    return [[*AXIS, "map_x", "map_y"], ["continuous"] * 8, [""] * 6 + ["meta"] * 2, *rows]


def r_table(cube, quote='"'):
    pixels = enumerate(np.ndindex(cube.shape[:2]), 1)
    rows = [[f"{quote}{n}{quote}", x + 1, y + 1, *cube[y, x]] for n, (y, x) in pixels]
    return [[f"{quote}{title}{quote}" for title in ["x", "y", *(f"X{mz}" for mz in AXIS)]], *rows]


def laser_ablation(cube, clock="Cycle time (ms)"):
    pixels = enumerate(np.ndindex(cube.shape[:2]))
    rows = [[250 * n, 20 * x, 20 * y, *cube[y, x]] for n, (y, x) in pixels]
    titles = [clock, "x [um]", "y [um]", "23Na", "31P", "[56Fe]", "Cu63", "Ti", "Sc"]
    return [["Spot size:", 20.0], titles, *rows]


def write_analyze(folder, cube, order="<"):
    header = bytearray(384)
    struct.pack_into(f"{order}i", header, 0, 384)
    struct.pack_into(f"{order}5H", header, 40, 4, cube.shape[2] % 2**16, *cube.shape[1::-1], 1)
    struct.pack_into(f"{order}h", header, 70, 4)
    struct.pack_into(f"{order}4f", header, 76, 1, 1, 0.05, 0.1)
    (folder / "a.hdr").write_bytes(header)
    (folder / "a.img").write_bytes(cube.astype(f"{order}i2").tobytes())
    (folder / "a.t2m").write_bytes((500 + np.arange(cube.shape[2])).astype(f"{order}f4").tobytes())
    return folder / "a.hdr"


def write_esri(folder, cube, more=""):
    rows, cols, bands = cube.shape
    (folder / "a.hdr").write_text(
        f"byteorder M\nLAYOUT bsq\nnrows {rows}\nNCOLS\t{cols}\nnbands {bands}\nnbits 16\n"
        f"pixeltype SIGNEDINT\nskipbytes 3\n{more}"
    )
    (folder / "a.bsq").write_bytes(bytes(3) + cube.transpose(2, 0, 1).astype(">i2").tobytes())
    return folder / "a.hdr"


# A flight takes 300 + 2500 sqrt(m/z) ns, and is sampled every 0.2 ns from 40,000 on.
SAMPLES = np.rint((300 + 2500 * np.sqrt(AXIS) - 40_000) / 0.2)


def timstof_frame(spectrum, kind):
    if kind == "tsf":
        stream = Zstd().encode(SAMPLES.tobytes() + spectrum.astype("<f4").tobytes())
        return struct.pack("<II", 8 + len(stream), len(stream)) + stream
    # Three mobility scans: the last four peaks, none, and the first two.
    words = [3, 8, 0]
    for scan in slice(2, 6), slice(0, 2):
        words += np.column_stack([np.diff(SAMPLES[scan], prepend=-1), spectrum[scan]]).flat
    stream = Zstd().encode(np.array(words, "<u4").view("u1").reshape(-1, 4).T.tobytes())
    return struct.pack("<II", 8 + len(stream), 3) + stream


def write_timstof(folder, cube, kind="tsf"):
    path, binary = folder / "a.d", bytearray(64)
    path.mkdir()
    with closing(sqlite3.connect(path / f"analysis.{kind}")) as index, index:
        index.executescript(f"""
            PRAGMA page_size = 512;
            CREATE TABLE GlobalMetadata (Key, Value);
            INSERT INTO GlobalMetadata VALUES ('TimsCompressionType', '{2 + (kind == "tsf")}');
            CREATE TABLE MzCalibration (Id, ModelType, DigitizerTimebase, DigitizerDelay,
                T1, T2, dC1, dC2, C0, C1, C2, C3, C4);
            INSERT INTO MzCalibration VALUES (1, 1, 0.2, 4e4, 25, 25, 20, 0, 300, 16e4, 0, 0, 0);
            CREATE TABLE Frames (Id, Polarity, MsMsType, TimsId, NumPeaks, NumScans, MzCalibration,
                T1, T2);
            CREATE TABLE MaldiFrameInfo (Frame, XIndexPos, YIndexPos, MotorPositionX,
                MotorPositionY);
        """)
        for n, (y, x) in enumerate(list(np.ndindex(cube.shape[:2]))[::-1], 1):
            index.execute(
                "INSERT INTO Frames VALUES (?, '-', 0, ?, 6, 3, 1, 25, 25)", (n, len(binary))
            )
            place = n, 100 + x, 50 + y, 19.98 * x, -30.0 * y
            index.execute("INSERT INTO MaldiFrameInfo VALUES (?, ?, ?, ?, ?)", place)
            binary += timstof_frame(cube[y, x], kind)
    (path / f"analysis.{kind}_bin").write_bytes(binary)
    return path
