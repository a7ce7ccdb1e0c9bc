"""Small slides in each scanner's layout, written from the formats' public descriptions.

Each writer takes RGB levels that halve in size, and states 0.5 micrometres a pixel.
"""

import io
import struct

import numpy as np
import tifffile
from PIL import Image

TILED = {"tile": (128, 128), "metadata": None}
PER_CENTIMETRE = {"resolution": (20_000, 20_000), "resolutionunit": "CENTIMETER"}
OVERVIEW = np.zeros((30, 50, 3), np.uint8)


def jpeg(picture):
    Image.fromarray(picture).save(stream := io.BytesIO(), "JPEG", quality=98, subsampling=0)
    return stream.getvalue()


def svs(path, levels):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(levels[0], description="Aperio Image Library\n|MPP = 0.5", **TILED)
        tiff.write(OVERVIEW, description="Aperio Image Library", metadata=None)
        for level in levels[1:]:
            tiff.write(level, description="Aperio Image Library", **TILED)


def qptiff(path, levels):
    options = {"software": "PerkinElmer-QPI", "description": "<ImageDescription/>", **TILED}
    with tifffile.TiffWriter(path) as tiff:
        for level in levels:
            for page in [level] if level.shape[2] == 3 else np.moveaxis(level, -1, 0):
                tiff.write(page, **options, **PER_CENTIMETRE)
            if level is levels[0]:
                tiff.write(OVERVIEW, metadata=None)


def scn(path, levels):
    def image(pages, first, nanometres):
        sizes = "".join(
            f'<dimension sizeX="{p.shape[1]}" sizeY="{p.shape[0]}" r="{k}" ifd="{first + k}"/>'
            for k, p in enumerate(pages)
        )
        rows, cols = np.multiply(pages[0].shape[:2], nanometres)
        return f'<image><pixels>{sizes}</pixels><view sizeX="{cols}" sizeY="{rows}"/></image>'

    images = image([OVERVIEW], 0, 16_000) + image(levels, 1, 500)
    with tifffile.TiffWriter(path, bigtiff=True) as tiff:
        tiff.write(OVERVIEW, description=f"<scn><collection>{images}</collection></scn>", **TILED)
        for level in levels:
            tiff.write(level, **TILED)


def bif(path, levels, overlap=0):
    def xmp(text):
        return [(700, "B", len(text), text.encode(), False)]

    scan = xmp('<Metadata><iScan ScanRes="0.5"/></Metadata>')
    joints = xmp(f'<EncodeInfo><TileJointInfo OverlapX="{overlap}" OverlapY="0"/></EncodeInfo>')
    with tifffile.TiffWriter(path, bigtiff=True) as tiff:
        tiff.write(OVERVIEW, description="Label_Image", metadata=None, extratags=scan)
        for k, level in enumerate(levels):
            tiff.write(level, description=f"level={k}", extratags=() if k else joints, **TILED)


def ndpi(path, levels):
    """A TIFF with 64-bit pointers, in which each level is one JPEG."""
    file, pointer = bytearray(b"II*\0" + bytes(8)), 4

    def stored(data):
        file.extend(data + bytes(len(data) % 2))
        return len(file) - len(data) - len(data) % 2

    for k, level in enumerate(levels):
        data, ratio = jpeg(level), stored(struct.pack("<II", 20_000 >> k, 1))
        tags = [
            (256, 4, 1, level.shape[1]), (257, 4, 1, len(level)),
            (258, 3, 3, stored(struct.pack("<3H", 8, 8, 8))), (259, 3, 1, 7), (262, 3, 1, 6),
            (271, 2, 10, stored(b"Hamamatsu\0")), (273, 4, 1, stored(data)), (277, 3, 1, 3),
            (278, 4, 1, len(level)), (279, 4, 1, len(data)), (282, 5, 1, ratio), (283, 5, 1, ratio),
            (296, 3, 1, 3), (65420, 4, 1, 1),
        ]  # fmt: skip
        struct.pack_into("<Q", file, pointer, len(file))
        file += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *t) for t in tags)
        pointer = len(file)
        file += bytes(8 + 4 * len(tags))
    path.write_bytes(file)


def czi(path, *scenes):
    def segment(name, data):
        size = -(-len(data) // 32) * 32
        return struct.pack("<16sqq", name, size, len(data)) + data.ljust(size, b"\0")

    body, entries, left = b"", b"", 0
    for scene, levels in enumerate(scenes):
        rows, cols = levels[0].shape[:2]
        for k, level in enumerate(levels):
            axes = {b"X": (left, cols, level.shape[1]), b"Y": (0, rows, len(level))}
            axes |= {b"C": (0, 1, 1), b"S": (scene, 1, 1)}
            kind = 3 if level.dtype == np.uint8 else 4
            entry = struct.pack("<2siqiiB5xi", b"DV", kind, 544 + len(body), 0, 0, 2 * (k > 0), 4)
            entry += b"".join(
                struct.pack("<4siifi", a, s, n, 0, m) for a, (s, n, m) in axes.items()
            )
            head = (struct.pack("<iiq", 0, 0, level.nbytes) + entry).ljust(256, b"\0")
            body += segment(b"ZISRAWSUBBLOCK", head + level[..., ::-1].tobytes())
            entries += entry
        left += cols
    scale = "".join(f'<Distance Id="{axis}"><Value>5e-7</Value></Distance>' for axis in "XY")
    size = f"<SizeX>{left}</SizeX><SizeY>{rows}</SizeY><SizeS>{len(scenes)}</SizeS>"
    xml = (
        f"<ImageDocument><Metadata><Information><Image>{size}</Image></Information>"
        f"<Scaling><Items>{scale}</Items></Scaling></Metadata></ImageDocument>"
    ).encode()
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", sum(map(len, scenes))) + entries)
    places = 544 + len(body), 544 + len(body) + len(directory)
    header = segment(b"ZISRAWFILE", struct.pack("<ii44xqq", 1, 0, *places).ljust(512, b"\0"))
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    path.write_bytes(header + body + directory + metadata)


def mrxs(path, levels, side=128):
    folder = path.with_suffix("")
    folder.mkdir()
    across, down = levels[0].shape[1] // side, len(levels[0]) // side
    start, data = 5 + 32, b""
    table = start + 8
    words = [0] * len(levels)
    for k, level in enumerate(levels):
        items = []
        for row, col in np.ndindex(len(level) // side, level.shape[1] // side):
            tile = jpeg(level[row * side :, col * side :][:side, :side])
            items += [(row * across + col) << k, len(data), len(tile), 0]
            data += tile
        words[k] = table + 4 * len(words)
        words += [0, words[k] + 8, len(items) // 4, 0, *items]
    index = b"01.02" + b"0" * 32 + struct.pack(f"<{len(words) + 2}i", table, 0, *words)
    general = {"SLIDE_ID": "0" * 32, "SLIDE_VERSION": "01.03", "CURRENT_SLIDE_VERSION": 1.9}
    general |= {"IMAGENUMBER_X": across, "IMAGENUMBER_Y": down, "OBJECTIVE_MAGNIFICATION": 20}
    tree = {"INDEXFILE": "Index.dat", "HIER_COUNT": 1, "NONHIER_COUNT": 0}
    tree |= {"HIER_0_NAME": "Slide zoom level", "HIER_0_COUNT": len(levels)}
    sections = {"GENERAL": general | {"CameraImageDivisionsPerSide": 1}, "HIERARCHICAL": tree}
    sections["DATAFILE"] = {"FILE_COUNT": 1, "FILE_0": "Data0000.dat"}
    for k in range(len(levels)):
        tree |= {f"HIER_0_VAL_{k}": f"ZoomLevel_{k}", f"HIER_0_VAL_{k}_SECTION": f"LEVEL_{k}"}
        sections[f"LEVEL_{k}"] = {
            "IMAGE_FORMAT": "JPEG", "IMAGE_CONCAT_FACTOR": min(k, 1), "IMAGE_FILL_COLOR_BGR": 0,
            "DIGITIZER_WIDTH": side, "DIGITIZER_HEIGHT": side, "OVERLAP_X": 0, "OVERLAP_Y": 0,
            "MICROMETER_PER_PIXEL_X": 0.5 * 2**k, "MICROMETER_PER_PIXEL_Y": 0.5 * 2**k,
        }  # fmt: skip
    lines = [
        [f"[{name}]", *(f"{k}={v}" for k, v in keys.items())] for name, keys in sections.items()
    ]
    (folder / "Slidedat.ini").write_text("".join(f"{line}\n" for part in lines for line in part))
    (folder / "Index.dat").write_bytes(index)
    (folder / "Data0000.dat").write_bytes(data)
    path.write_bytes(jpeg(OVERVIEW))


def dcm(path, levels):
    """A file for each level, of which ``path`` is the first."""

    def element(tag, kind, value):
        if kind in ("US", "UL"):
            value = struct.pack("<H" if kind == "US" else "<I", value)
        elif kind == "SQ":
            value = struct.pack("<HHI", 0xFFFE, 0xE000, len(value)) + value
        elif isinstance(value, str):
            value = value.encode() + (b"\0" if kind == "UI" else b" ") * (len(value) % 2)
        length = struct.pack("<xxI" if kind in ("SQ", "OB") else "<H", len(value))
        return struct.pack("<HH2s", *divmod(tag, 0x10000), kind.encode()) + length + value

    slide_class = "1.2.840.10008.5.1.4.1.1.77.1.6"
    for k, level in enumerate(levels):
        (rows, cols), spacing = level.shape[:2], f"{0.0005 * 2**k}\\{0.0005 * 2**k}"
        tiles = level.reshape(rows // 128, 128, cols // 128, 128, 3).swapaxes(1, 2)
        meta = element(0x20002, "UI", slide_class) + element(0x20010, "UI", "1.2.840.10008.1.2.1")
        kind = "DERIVED\\PRIMARY\\VOLUME\\RESAMPLED" if k else "ORIGINAL\\PRIMARY\\VOLUME\\NONE"
        elements = [
            (0x80008, "CS", kind), (0x80016, "UI", slide_class), (0x80018, "UI", f"2.25.{k + 2}"),
            (0x20000E, "UI", "2.25.1"), (0x209311, "CS", "TILED_FULL"), (0x280002, "US", 3),
            (0x280004, "CS", "RGB"), (0x280006, "US", 0), (0x280008, "IS", f"{rows * cols >> 14}"),
            (0x280010, "US", 128), (0x280011, "US", 128), (0x280100, "US", 8), (0x280101, "US", 8),
            (0x280102, "US", 7), (0x280103, "US", 0), (0x480006, "UL", cols),
            (0x480007, "UL", rows), (0x480303, "UL", 1),
            (0x52009229, "SQ", element(0x289110, "SQ", element(0x280030, "DS", spacing))),
            (0x7FE00010, "OB", tiles.tobytes()),
        ]  # fmt: skip
        head = bytes(128) + b"DICM" + element(0x20000, "UL", len(meta)) + meta
        target = path.with_stem(f"level {k}") if k else path
        target.write_bytes(head + b"".join(element(*each) for each in elements))
