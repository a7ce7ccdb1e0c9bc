import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.io.sample_sheet import is_sample_sheet, read_sample_sheet
from napari_onmf.study.layout import grid_bounds, overlap
from tests.study.cohorts import microarray, write_study

CLEAN = "file,name,group,batch\na.npy,Größe 1,control,01\nday 2/b.npy,,treated,02\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
    return read_sample_sheet(tmp_path / "sheet.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\nMy study;;;\n;;;\n" + CLEAN.replace(",", ";") + ";;;\n", "cp1252"),
        (CLEAN.replace("file,name", '"File name", Sample ID').replace("/", "\\"), "utf-8"),
    ],
)
def test_a_sheet_reads_alike_however_it_was_saved(tmp_path, text, encoding):
    samples = read(tmp_path, text, encoding).samples
    assert [(s.file, s.name, s.group, s.batch) for s in samples] == [
        (tmp_path / "a.npy", "Größe 1", "control", "01"),
        (tmp_path / "day 2" / "b.npy", "b", "treated", "02"),
    ]
    assert is_sample_sheet(tmp_path / "sheet.csv")


def test_a_group_in_other_letters_is_the_same_group(tmp_path):
    sheet = read(tmp_path, "file,group,grup\na,Control\nb,control \nc,none\nd,NA\n")
    assert [sample.group for sample in sheet.samples] == ["Control", "Control", "none", ""]
    assert "'grup'" in sheet.notes[0] and "'control' was taken for 'Control'" in sheet.notes[1]


@pytest.mark.parametrize(
    ("text", "rows", "codes"),
    [
        ("name,file,group\n#1,a,c\nB,b,t\n", ["#1 c ", "B t "], []),
        ("name,file,group\n#1,a,c\n2,b,t\n", ["2 t "], ["sheet_comments"]),
        ("# a title\nfile,group\n#a,c\nb,t\n", ["b t "], ["sheet_comments"]),
        ("#,file\n1,a\n2,b\n", ["a  ", "b  "], ["sheet_unused_columns"]),
        ("file,group\na,-\nb,+\nc,Na\nd,K\n", ["a - ", "b + ", "c Na ", "d K "], []),
        ("file,group\na,-\nb,LPS\n", ["a  ", "b LPS "], ["sheet_no_group"]),
        ("file,subject\na,m1\nb,\n", ["a  m1", "b  "], ["sheet_no_subject"]),
        ("file,subject\na,Ren\u00e9\nb,Rene\u0301\u200b\n", ["a  René", "b  René"], []),
        ("file,Mouse ID\na,1\nb,1\n", ["a  1", "b  1"], ["sheet_column"]),
        ("file,Group name,Rat no.\na,c,7\n", ["a c 7"], ["sheet_column"] * 2),
        ("file,mouse strain,subject\na,B6,7\n", ["a  7"], ["sheet_unused_columns"]),
        (
            "file,group,Ohrmarke\na,c,1\nb,c,1\nc,c,2\nd,t,3\n",
            ["a c ", "b c ", "c c ", "d t "],
            ["sheet_unused_columns", "sheet_subjects"],
        ),
        (
            'file,notes,more,group\na,"x\ny","p\n""q""\nr",c\nb,,,t\n',
            ["a c ", "b t "],
            ["sheet_unused_columns"],
        ),
    ],
)
def test_no_row_and_no_name_vanishes_without_a_note(tmp_path, text, rows, codes):
    sheet = read(tmp_path, text)
    assert [f"{s.name} {s.group} {s.subject}" for s in sheet.samples] == rows
    assert [note.code for note in sheet.notes] == codes


def test_a_file_is_found_in_either_unicode_form_and_with_a_hash(tmp_path):
    for name in ("Rene\u0301.npy", "#2.npy"):
        (tmp_path / name).touch()
    samples = read(tmp_path, "file\nRen\u00e9.npy\n#2.npy\n").samples
    assert [(s.name, s.file.exists()) for s in samples] == [("Ren\u00e9", True), ("#2", True)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,group\na,b\n", "no column 'file'"),
        ("file,group\n", "must list"),
        ("file,group\n,control\n", "Line 2 .* names no file"),
        ("file,group\na,b,c\n", "Line 2 .* more cells"),
        ('file,name,group\na,"5 um,c\nb,"x",t\n', "Line 2 .* never closed"),
        ("file,Mouse ID,Donor no\na,1,2\n", "several columns for the subject"),
        ("file,name\na,x\nb,X\n", "Lines 2 and 3 .* same name"),
        ("file,name\na,x\n./a,y\n", "Lines 2 and 3 .* same section"),
    ],
)
def test_a_faulty_sheet_is_refused_with_its_line(tmp_path, text, words):
    with pytest.raises(onmf.InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize("text", ["File;scan.raw\nx;y;500.1\n1;1;3\n", "x,y,file,name\n1,1,a,b\n"])
def test_other_tables_are_not_taken_for_sheets(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    assert not is_sample_sheet(tmp_path / "table.csv")


def test_a_sheet_opens_as_a_study_that_keeps_its_design(tmp_path):
    sheet = write_study(tmp_path, extra="gone.npz,gone,control,day 1,m9,,\n")
    study = onmf.load_study(sheet)
    assert len(study.sections) == 6 and "'gone' was left out" in study.notes[0]
    assert study[0].mask.sum() == 20 * 24 and study[0].stain is not None
    boxes = [grid_bounds(section) for section in study]
    assert not any(overlap(a, b) for at, a in enumerate(boxes) for b in boxes[:at])
    assert max(box[1, 0] for box in boxes[:3]) < min(box[0, 0] for box in boxes[3:])

    study.segment(3)
    np.testing.assert_array_equal(study[0].result.gains, study[2].result.gains)  # one batch
    study.assign(1, subject="m0")
    study.save(tmp_path / "all.onmf-study")
    again = onmf.load_study(tmp_path / "all.onmf-study")
    assert (again[1].group, again[1].batch, again[1].subject) == ("control", "day 1", "m0")
    np.testing.assert_array_equal(again[1].result.gains, study[1].result.gains)
    assert again.compare_groups().units["subject"].tolist() == ["m0", "m2", "m3", "m4", "m5"]


def test_the_cores_of_a_microarray_are_saved_as_parts_of_its_file(tmp_path):
    array, _ = microarray()
    np.save(tmp_path / "array.npy", array)
    study = onmf.Study()
    study.add_section(tmp_path / "array.npy", channel_axis=2)
    cores = study.split_section()
    assert [(core.name, core.batch) for core in cores[:2]] == [
        ("array A1", "array"),
        ("array A2", "array"),
    ]
    study.save(tmp_path / "cores.onmf-study")
    assert (tmp_path / "cores.onmf-study").stat().st_size < array.nbytes / 10
    for before, after in zip(cores, onmf.load_study(tmp_path / "cores.onmf-study"), strict=True):
        np.testing.assert_array_equal(after.cube.to_array(), before.cube.to_array())
        np.testing.assert_allclose(grid_bounds(after), grid_bounds(before))
    study.undo()
    assert [section.name for section in study] == ["array"]


def test_a_sheet_names_the_cores_of_a_microarray(tmp_path):
    array, _ = microarray()
    np.savez(tmp_path / "array.npz", cube=array, axis=np.arange(array.shape[2]))
    (tmp_path / "sheet.csv").write_text("file,core,group\narray.npz,b3,x\narray.npz,B2,y\n")
    study = onmf.load_study(tmp_path / "sheet.csv")
    assert [section.name for section in study] == ["array B3"]
    np.testing.assert_array_equal(study[0].cube.spectrum(6, 6), array[23, 39])
    assert "no core B2. It has A1, A2, A3, B1, B3" in study.notes[0]


def test_sections_may_count_from_1_within_each_animal(tmp_path):
    sheet = read(tmp_path, "File,Mouse,Section\na,m1,1\nb,m1,2\nc,m2,1\n")
    assert [sample.name for sample in sheet.samples] == ["m1 1", "m1 2", "m2 1"]
