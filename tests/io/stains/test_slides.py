import sys
from importlib.util import find_spec

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import napari_onmf as onmf
from napari_onmf.core.errors import InputError
from napari_onmf.io.stains import picture
from napari_onmf.io.stains.read import list_scenes, read_stain, reopen_stain
from tests.io import slide_files

ROWS, COLS = np.indices((512, 768))
FULL = np.dstack([ROWS // 2, COLS // 3, 0 * ROWS + 40]).astype(np.uint8)
LEVELS = [FULL, FULL[::2, ::2].copy()]
OPTIONAL = pytest.mark.skipif(not find_spec("fastslide"), reason="needs the extra 'slides'")
FORMATS = ["svs", "ndpi", "scn", "qptiff", "bif"]
FORMATS += [pytest.param(kind, marks=OPTIONAL) for kind in ("czi", "mrxs", "dcm")]


@pytest.mark.parametrize("kind", FORMATS)
def test_every_level_is_read_on_demand(tmp_path, kind):
    getattr(slide_files, kind)(tmp_path / f"a.{kind}", LEVELS)
    stain = read_stain(tmp_path / f"a.{kind}")
    assert stain.pixel_size == pytest.approx((0.5, 0.5))
    for level, wanted in zip(stain.levels, LEVELS, strict=False):
        assert level.shape == wanted.shape and not isinstance(level, np.ndarray)
        assert_allclose(np.asarray(level[100:230:3, 200:300]), wanted[100:230:3, 200:300], atol=4)
    assert len(stain.levels) >= 2


@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_that_is_no_slide_is_explained(tmp_path, kind):
    (tmp_path / f"a.{kind}").write_bytes(b"no slide" * 100)
    with pytest.raises(InputError, match="cannot be read"):
        read_stain(tmp_path / f"a.{kind}")


def test_a_plain_tiff_under_a_scanners_suffix(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FULL)
    assert_array_equal(read_stain((tmp_path / "a.tif").rename(tmp_path / "a.ndpi")).levels[0], FULL)


def test_a_real_aperio_slide(real_data):
    stain = read_stain(real_data / "layouts/real/whole_slide/cmu_small_region.svs")
    assert stain.shape == (2967, 2220) and stain.pixel_size == (0.499, 0.499)


def test_what_is_not_read_says_what_to_export(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastslide", None)
    slide_files.czi(tmp_path / "a.czi", LEVELS)
    slide_files.bif(tmp_path / "a.bif", LEVELS, overlap=20)  # unstitched, it would be too wide
    (tmp_path / "a.vsi").touch()
    for name, words in ("a.czi", "fastslide"), ("a.bif", "fastslide"), ("a.vsi", "Olympus"):
        with pytest.raises(InputError, match=f"{words}.*OME-TIFF"):
            read_stain(tmp_path / name)


@pytest.mark.parametrize("name", ["a.qptiff", "a.ome.tif"])
def test_fluorescent_channels_each_get_a_colour_however_dim(tmp_path, name):
    channels = np.zeros((512, 768, 2), np.uint16)
    channels[:100, :, 0], channels[200:300, :, 1] = 30_000, 90
    if name == "a.qptiff":
        slide_files.qptiff(tmp_path / name, [channels, channels[::2, ::2]])
    else:
        tifffile.imwrite(tmp_path / name, np.moveaxis(channels, -1, 0), metadata={"axes": "CYX"})
    shown = np.asarray(read_stain(tmp_path / name).levels[0][[50, 150, 250], 9])
    assert_allclose(shown, [(0, 0, 255), (0, 0, 0), (0, 255, 0)], atol=1)


@pytest.mark.parametrize("pixels", [FULL[:, :767], FULL[:, :767, 1]])
def test_a_large_bmp_stays_in_its_file(tmp_path, monkeypatch, pixels):
    monkeypatch.setattr(picture, "_EAGER_BYTES", 0)
    monkeypatch.setattr(picture, "_SMALLEST_LEVEL", 300)
    Image.fromarray(pixels).save(tmp_path / "a.bmp")
    first, second = read_stain(tmp_path / "a.bmp").levels
    assert isinstance(first, np.memmap)
    assert_array_equal(first, pixels)
    assert_array_equal(second, pixels[::2, ::2])


SCENES = [FULL[:64, :96], FULL[100:260, 100:300], FULL[300:364, 400:496]]


@pytest.mark.parametrize("name", [pytest.param("a.czi", marks=OPTIONAL), "a.ome.tif"])
def test_any_scene_can_be_opened_and_a_study_keeps_the_choice(tmp_path, name):
    if (path := tmp_path / name).suffix == ".czi":
        slide_files.czi(path, *([scene] for scene in SCENES))
    else:
        with tifffile.TiffWriter(path, ome=True) as file:
            for scene, title in zip([*SCENES, FULL[:20, :20]], [*"abc", "label"], strict=True):
                file.write(scene, metadata={"Name": title})
    assert list_scenes(path) == {0: (64, 96), 1: (160, 200), 2: (64, 96)}
    assert_array_equal(read_stain(path).levels[0], SCENES[1])
    assert reopen_stain(path, (64, 96)).scene == 0  # as a file that names no scene was opened
    with pytest.raises(InputError, match=r"no scene 3.*2 \(64 x 96"):
        read_stain(path, scene=3)
    np.save(tmp_path / "cube.npy", np.ones((6, 7, 20)))
    study = onmf.Study()
    study.add_section(tmp_path / "cube.npy", channel_axis=2)
    study.set_stain(path, scene=2)
    study.set_alignment(np.eye(3))
    study.save(tmp_path / "a.onmf-study")
    again = onmf.load_study(tmp_path / "a.onmf-study")[0]
    assert_array_equal(again.stain.levels[0], SCENES[2])
    assert again.alignment.stain_scene == 2


@pytest.mark.parametrize(
    ("order", "about", "dtype"),
    [
        ([0, 1, 2], {"Name": ["Red", "Green", "Blue"]}, "u2"),
        (
            [2, 1, 0],
            {"Name": ["TL B", "TL G", "TL R"], "Color": [65535, 16711935, -16776961]},
            "u2",
        ),
        ([2, 1, 0], {"Name": ["blue", "green", "red"]}, "u1"),
        ([0, 1, 2], {}, "u2"),
    ],
)
def test_the_planes_of_a_colour_scan_keep_their_colours(tmp_path, order, about, dtype):
    scan = np.full((40, 50, 3), 240, dtype)
    scan[10:30, 10:30] = 200, 90, 130
    scan *= 1 if dtype == "u1" else 16
    planes = np.moveaxis(scan[..., order], -1, 0)
    metadata = {"axes": "CYX", "Channel": about}
    tifffile.imwrite(tmp_path / "a.ome.tif", planes, photometric="minisblack", metadata=metadata)
    assert_array_equal(read_stain(tmp_path / "a.ome.tif").levels[0], scan)


@pytest.mark.parametrize(
    ("about", "colors"),
    [
        ({"Name": ["DAPI", "FITC", "Cy5"]}, [2, 1, 0]),
        ({"Name": ["a", "b", "c"], "Color": [16711935, -16776961, 65535]}, [1, 0, 2]),
    ],
)
def test_fluorescence_takes_the_colours_of_its_file(tmp_path, about, colors):
    planes = np.kron(200 * np.eye(3), np.ones(9)).astype("u1")[:, None].repeat(20, axis=1)
    metadata = {"axes": "CYX", "Channel": about}
    tifffile.imwrite(tmp_path / "a.ome.tif", planes, photometric="minisblack", metadata=metadata)
    assert read_stain(tmp_path / "a.ome.tif").levels[0][0, ::9].argmax(axis=1).tolist() == colors


@OPTIONAL
def test_a_deep_czi_keeps_red_and_blue(tmp_path):
    slide_files.czi(tmp_path / "a.czi", [16 * SCENES[1].astype("<u2")])
    assert_array_equal(read_stain(tmp_path / "a.czi").levels[0], 16 * SCENES[1].astype("u2"))
    with pytest.raises(InputError, match=r"Zeiss slide. Rename"):
        read_stain((tmp_path / "a.czi").rename(tmp_path / "a.bak"))
