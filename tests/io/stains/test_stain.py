import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_onmf.core.errors import InputError
from napari_onmf.core.stains.stain import thumbnail
from napari_onmf.io.stains.read import read_stain

RGB = np.random.default_rng(0).integers(0, 256, (64, 96, 3), np.uint8)


def test_png_and_jpeg(tmp_path):
    Image.fromarray(RGB).save(tmp_path / "a.png", dpi=(300, 300))
    Image.new("CMYK", (9, 8), (0, 255, 255, 0)).save(tmp_path / "a.JPG")
    stain = read_stain(tmp_path / "a.png")
    assert (stain.levels[0] == RGB).all() and stain.pixel_size is None
    assert read_stain(tmp_path / "a.JPG").levels[0][0, 0, :3] == pytest.approx([255, 0, 0], abs=3)


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({}, None),
        ({"resolution": (300, 300), "resolutionunit": "INCH"}, None),
        ({"resolution": (20_000, 40_000), "resolutionunit": "CENTIMETER"}, (0.25, 0.5)),
        ({"imagej": True, "resolution": (2, 2), "metadata": {"unit": "um"}}, (0.5, 0.5)),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.4, "PhysicalSizeY": 0.3}}, (0.3, 0.4)),
        ({"description": "Aperio Image Library|MPP = 0.252", "metadata": None}, (0.252, 0.252)),
    ],
)
def test_pixel_size_of_a_tiff(tmp_path, options, size):
    tifffile.imwrite(tmp_path / "a.tif", RGB, photometric="rgb", **options)
    stain = read_stain(tmp_path / "a.tif")
    assert (stain.levels[0] == RGB).all()
    assert stain.pixel_size == (size and pytest.approx(size))


def test_planar_and_palette_tiff(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(RGB, -1, 0), photometric="rgb", planarconfig=2)
    assert (read_stain(tmp_path / "a.tif").levels[0] == RGB).all()
    indexed = Image.fromarray(RGB).quantize(16)
    indexed.save(tmp_path / "b.tif")
    assert (read_stain(tmp_path / "b.tif").levels[0] == np.array(indexed.convert("RGB"))).all()


def test_a_pyramid_is_lazy_and_its_thumbnail_is_placed_right(tmp_path):
    full = np.zeros((1024, 1792, 3), np.uint8)
    full[200:400, 800:1200] = 200
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        options = {"tile": (256, 256), "photometric": "rgb", "compression": "zlib"}
        tiff.write(full, subifds=2, **options)
        for step in (2, 8):
            tiff.write(full[::step, ::step], subfiletype=1, **options)
    stain = read_stain(tmp_path / "a.ome.tif")
    assert [level.shape[0] for level in stain.levels] == [1024, 512, 128]
    assert not any(isinstance(level, np.ndarray) for level in stain.levels)
    assert (np.asarray(stain.levels[0][190:210, 790:810]) == full[190:210, 790:810]).all()
    small, to_stain = thumbnail(stain)
    centre = to_stain @ [*np.argwhere(small[..., 0] > 100).mean(axis=0), 1]
    assert centre[:2] == pytest.approx([299.5, 999.5])


def test_bad_files_are_explained(tmp_path):
    tifffile.imwrite(tmp_path / "stack.tif", np.zeros((5, 8, 8), np.uint8))
    (tmp_path / "text.png").write_text("no picture")
    (tmp_path / "text.tif").write_text("no picture")
    for name, message in [("stack.tif", "one plane"), ("text.png", "cannot be read"),
                          ("text.tif", "cannot be read"), ("gone.png", "no file")]:  # fmt: skip
        with pytest.raises(InputError, match=message):
            read_stain(tmp_path / name)
