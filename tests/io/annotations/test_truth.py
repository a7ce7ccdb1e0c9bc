from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import AmbiguousInputError, InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.io.annotations.truth import has_truth, read_truth
from napari_onmf.stats.scores.agreement import compare

LABELS = np.zeros((30, 40), np.uint8)
LABELS[2:20, 3:30], LABELS[22:28, 5:25], LABELS[5:9, 33:38] = 1, 2, 3
PALETTE = np.array([[0, 0, 0], [200, 0, 0], [0, 160, 40], [20, 40, 250]], np.uint8)
COLORS = {1: "#c80000", 2: "#00a028", 3: "#1428fa"}
CUBE = Cube.from_array(np.ones((30, 40, 5)))


def indexed(labels, palette):
    image = Image.fromarray(labels)
    image.putpalette(palette.ravel().tolist())
    return image


NUMBERS = {
    "grey.png": lambda path: Image.fromarray(LABELS).save(path),
    "grey as rgb.png": lambda path: Image.fromarray(LABELS).convert("RGB").save(path),
    "deep.PNG": lambda path: Image.fromarray(LABELS.astype(np.uint16)).save(path),
    "float.tif": lambda path: tifffile.imwrite(path, np.where(LABELS, LABELS, np.nan)),
    "a.npy": lambda path: np.save(path, LABELS[..., None]),
    "a.npz": lambda path: np.savez(path, cube=np.ones((30, 40, 5)), tic=LABELS + 1, truth=LABELS),
    "a.mat": lambda path: savemat(path, {"anything": LABELS.astype(float), "n": 3}),
    "list.mat": lambda path: savemat(path, {"gt": LABELS.ravel("F")}),
}
PICTURES = {
    "black.png": lambda path: Image.fromarray(PALETTE[LABELS]).save(path),
    "white.png": lambda path: Image.fromarray(
        np.where(LABELS[..., None], PALETTE[LABELS], np.uint8(255))
    ).save(path),
    "clear.png": lambda path: Image.fromarray(
        np.dstack([PALETTE[LABELS.clip(1)], np.uint8(255) * (LABELS > 0)])
    ).save(path),
    "palette.png": lambda path: indexed(LABELS, PALETTE).save(path),
    "shuffled palette.png": lambda path: indexed(3 - LABELS, PALETTE[::-1]).save(path),
    "palette.tif": lambda path: indexed(LABELS, PALETTE).save(path),
    "rgb.tif": lambda path: tifffile.imwrite(path, PALETTE[LABELS]),
}


@pytest.mark.parametrize("name", NUMBERS | PICTURES)
def test_every_form_gives_the_same_classes(tmp_path, name):
    (NUMBERS | PICTURES)[name](tmp_path / name)
    truth = read_truth(tmp_path / name, CUBE)
    assert np.array_equal(truth.labels, LABELS)
    assert truth.colors == (COLORS if name in PICTURES else {})
    assert has_truth(tmp_path / name) == (name in ("a.npz", "list.mat"))


def test_soft_edges_are_no_classes_but_a_rare_colour_is(tmp_path):
    picture, expected = PALETTE[LABELS], LABELS.copy()
    picture[2, 4], picture[1, 4], picture[0, 0] = (150, 0, 0), (40, 0, 0), (255, 255, 0)
    expected[0, 0] = 4
    Image.fromarray(picture).save(tmp_path / "a.png")
    truth = read_truth(tmp_path / "a.png")
    assert np.array_equal(truth.labels, expected) and "2 pixels of blended" in truth.notes[0]


def test_masks_are_named_by_file_and_the_smaller_wins(tmp_path):
    masks = {"tumour": LABELS == 2, "tissue": LABELS > 0}
    for name, mask in masks.items():
        grey = 255 * mask.astype(np.uint8)
        grey[0, 0] = 20
        Image.fromarray(grey).save(tmp_path / f"{name}.png")
    truth = read_truth([tmp_path / f"{name}.png" for name in masks], CUBE)
    assert np.array_equal(truth.labels, np.array([0, 2, 1, 2])[LABELS])
    assert truth.names == {1: "tumour", 2: "tissue"} and "120 pixels" in truth.notes[-1]


def test_class_names_of_an_archive_are_never_unpickled(tmp_path):
    for names in (["a", "b", "c"], ["background", "a", "b", "c"]):
        np.savez(tmp_path / "a.npz", truth=LABELS, class_names=names)
        assert read_truth(tmp_path / "a.npz").names == {1: "a", 2: "b", 3: "c"}
    np.savez(tmp_path / "a.npz", truth=LABELS, class_names=np.array(["a", "b", "c"], object))
    truth = read_truth(tmp_path / "a.npz")
    assert not truth.names and "class_names" in truth.notes[0]


def test_an_ambiguous_array_is_asked_for(tmp_path):
    np.savez(tmp_path / "a.npz", cube=np.ones((30, 40, 5)), other=LABELS)
    with pytest.raises(AmbiguousInputError, match="other"):
        read_truth(tmp_path / "a.npz", CUBE)
    assert np.array_equal(read_truth(tmp_path / "a.npz", variable="other").labels, LABELS)


def test_a_mask_on_the_stain_needs_the_alignment(tmp_path):
    np.save(path := tmp_path / "a.npy", np.kron(LABELS, np.ones((3, 3), int))[::-1])
    matrix = np.array([[-1, 0, 88], [0, 1, -1], [0, 0, 3]]) / 3
    truth = read_truth(path, CUBE, alignment=Alignment(matrix, stain_shape=(90, 120)).to_dict())
    assert np.array_equal(truth.labels, LABELS)
    for alignment in (None, Alignment(matrix, stain_shape=(180, 240))):
        with pytest.raises(InputError, match=r"shape \(90, 120\)"):
            read_truth(path, CUBE, alignment=alignment)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,y,class\n100.5,-40,Öl\n140.5,-60,a b\n120.5,-60,\n", "utf-8"),
        ("Notes\n\nY (µm);Label;X (µm)\n-40;Öl;100,5\n-60;a b;140,5\n", "cp1252"),
        ("100.5\t-40\tÖl\r\n140.5\t-60\ta b\r\n", "utf-16"),
    ],
)
def test_a_table_is_in_the_files_coordinates(tmp_path, text, encoding):
    cube = Cube.from_array(np.ones((2, 3, 5)), geometry=Geometry(None, (-40, 100.5), (-20, 20)))
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    truth = read_truth(tmp_path / "a.csv", cube)
    assert truth.labels.tolist() == [[2, 0, 0], [0, 0, 1]]
    assert truth.names == {1: "a b", 2: "Öl"}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,0,a\n39,29,b", "count from 0"),
        ("1,1,a\n30,40,b", "swapped"),
        ("1,1,a\n1,1,b", "another class"),
        ("1,1,a\n2.5,1,b", "line 3"),
        ("500,1,a\n600,1,b", "x from 1 to 40"),
    ],
)
def test_a_table_that_does_not_fit_is_explained(tmp_path, rows, message):
    (tmp_path / "a.csv").write_text(f"x,y,class\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_truth(tmp_path / "a.csv", replace(CUBE, geometry=Geometry(origin=(1, 1))))


def test_spellings_of_a_name_are_one_class(tmp_path):
    names = ["Nécrose", "Nécrose", "ne\u0301crose.", "HER2+", "HER2-"]
    rows = "".join(f"{x},0,{name}\n" for x, name in enumerate(names))
    (tmp_path / "a.csv").write_text(f"x,y,class\n{rows}", "utf-8")
    truth = read_truth(tmp_path / "a.csv", CUBE)
    assert [truth.names[k] for k in truth.labels[0, :5]] == ["Nécrose"] * 3 + names[3:]
    assert len(truth.notes) == 1


def test_what_is_not_truth_is_refused(tmp_path):
    rng = np.random.default_rng(0)
    Image.fromarray(rng.integers(0, 256, (30, 40, 3), np.uint8)).save(tmp_path / "photo.png")
    for name, array in {"soft": LABELS / 2, "turned": LABELS.T, "zero": 0 * LABELS}.items():
        np.save(tmp_path / name, array)
    (tmp_path / "cut.png").write_bytes((tmp_path / "photo.png").read_bytes()[:200])
    for name, message in {
        "photo.png": "photograph",
        "soft.npy": "whole numbers",
        "turned.npy": "transpose",
        "zero.npy": "no pixel",
        "cut.png": "cut short",
        "gone.png": "no file",
    }.items():
        with pytest.raises(InputError, match=message):
            read_truth(tmp_path / name, CUBE)


def test_published_truth(real_data, bladder):
    scenes, tissue = real_data / "scenes", real_data / "tissue"
    lipid = read_truth(tissue / "lipid_simulation" / "SimulationMask.png")
    assert compare(lipid, read_truth(scenes / "lipid_simulation.npz")).scores["ari"] == 1
    pines = read_truth(real_data / "formats" / "hybridsn" / "Indian_pines_gt.mat")
    assert np.array_equal(pines.labels, read_truth(scenes / "indian_pines.npz").labels)
    masks = read_truth(sorted((tissue / "bladder").glob("*_mask.png")), bladder["cube"])
    assert masks.names[2] == "lamina_mask"
    assert compare(masks, read_truth(scenes / "bladder.npz")).dice[4] > 0.99
    joint = read_truth(tissue / "bladder" / "joint_tissue_masks.png")
    assert np.bincount(joint.labels.ravel()).tolist() == [14841, 15058, 2569, 1326, 603, 443]


def test_a_guessed_code_page_is_noted_and_a_stray_byte_splits_no_class(tmp_path):
    path, cube = tmp_path / "a.csv", np.ones((1, 3, 2))
    path.write_bytes("x,y,class\n0,0,строма\n1,0,некроз\n".encode("cp1251"))
    truth = read_truth(path, cube)
    assert len(truth.names) == 2
    assert "Windows-1252" in truth.notes[0]
    path.write_bytes("x,y,class\n0,0,Gefäß\n1,0,Gefäß\n".encode() + "2,0,Gefäß".encode("cp1252"))
    assert read_truth(path, cube).names == {1: "Gefäß"}


def test_rows_of_class_zero_are_counted(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,class\n0,0,0\n1,0,1\n2,0,0.0\n")
    truth = read_truth(tmp_path / "a.csv", np.ones((1, 3, 2)))
    assert truth.labels.tolist() == [[0, 1, 0]]
    assert "2 rows" in truth.notes[0]


def test_paths_and_arrays_in_each_others_place_are_explained():
    labels = np.array([[1, 2, 2]])
    with pytest.raises(InputError, match="takes paths"):
        read_truth(labels)
    with pytest.raises(InputError, match="There is no file"):
        compare(labels, "truth.png")


def test_masked_truth_is_unlabelled():
    truth = np.ma.masked_equal([[1, 2, 2, 255]], 255)
    assert compare([[1, 2, 2, 2]], truth).scores["accuracy"] == 1


def test_a_stack_of_masks_is_not_taken_for_a_picture_of_the_stain(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((2, 4, 5), bool))
    with pytest.raises(InputError, match="stack of masks"):
        read_truth(tmp_path / "a.npy", np.ones((4, 5, 6)))
