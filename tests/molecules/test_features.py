import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf import Feature
from napari_onmf.molecules.feature_lists import is_feature_list, read_features
from napari_onmf.molecules.features import FeatureFinder

# PC 32:1 with H and with K, PC 34:1 with Na and with K, SM 34:1;O2 with K, and two other peaks.
PEAKS = {732.5538: 1, 770.5097: 5, 782.5670: 9, 798.5410: 8, 741.5307: 2, 300.3: 1, 766.5381: 1}


def finder(peaks=PEAKS, polarity="positive", **fields):
    spectra = np.ones((2, 2, 1)) * [*peaks.values()]
    fields |= {"axis": [*peaks], "axis_kind": "m/z", "polarity": polarity}
    return FeatureFinder(onmf.Cube.from_array(spectra, **fields))


def positions(expression):
    return [term.window and round(term.window.position, 4) for term in expression.terms]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("PC 32:1", [770.5097]),
        ("pc(16:0/16:1)", [770.5097]),
        ("PC 32:1 [M+H]+", [732.5538]),
        ("PC 16:0_18:1 M+Na", [782.567]),
        ("SM d18:1/16:0", [741.5307]),
        ("SM 34:1;O2+K", [741.5307]),
        ("C42H82NO8P [M+K]+", [798.541]),
        ("[C42H82NO8P+Na]+", [782.567]),
        ("C40H79NO8P", [732.5538]),
        ("759.5778 [M+K]+", [798.541]),
        ("798,54", [798.541]),
        ("798.54/782.57", [798.541, 782.567]),
        ("798.5 +/- 0.1 / 782.567 ± 5 ppm", [798.5, 782.567]),
        ("PC 16:0/18:1 [M+K]+/PC 16:0/16:1", [798.541, 770.5097]),
        ("(PC 32:1 - SM 34:1)/(PC 32:1 + SM 34:1)", [770.5097, 741.5307]),
        ("PC 32:1/tic", [770.5097, None]),
    ],
)
def test_what_the_search_box_takes(query, expected):
    expression = finder().resolve(query)
    assert positions(expression) == expected
    again = finder().resolve(expression.query)
    assert (again.form, positions(again)) == (expression.form, expected)


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        ("PC 36:1", "No peak fits PC 36:1"),
        ("PC 32:1 [M+Na]+", "No peak fits"),
        ("PE 38:4 [M-H]-", "no ion of positive polarity"),
        ("PC 32:1/lecithin", "'lecithin' is not an m/z"),
        ("798.54 ± wide", "not a tolerance"),
        ("798.54-782.57", "is not an m/z"),
        ("(798.54-782.57)/(798.54+770.51)", "is not an m/z"),
        ("798.54/782.57/770.51", "is not an m/z"),
        ("NO", "is not an m/z"),
    ],
)
def test_what_it_refuses(query, reason):
    with pytest.raises(onmf.InputError, match=reason):
        finder().resolve(query)


def test_a_name_warns_of_a_lipid_that_fits_its_peak_better():
    found = finder().resolve("PC 36:4").diagnostics
    assert [each.code for each in found] == ["feature_by_mass", "feature_isobar"]
    assert "PC 34:1 [M+Na]+" in found[1]
    assert positions(finder(PEAKS | {820.5253: 0.1}).resolve("PC 36:4")) == [820.5253]


def test_an_unknown_polarity_is_warned_of():
    assert finder(polarity=None).resolve("PE 38:4").diagnostics[-1].code == "feature_polarity"


def test_the_polarity_of_real_tissue_is_recognised(bladder, real_data):
    tumour = onmf.read_cube(real_data / "tissue" / "tumour" / "ExampleTumor2-Reg.csv")
    for cube in tumour, onmf.Cube.from_array(bladder["cube"], axis=bladder["axis"]):
        found = FeatureFinder(cube).resolve("PC 32:1")
        assert found.query.endswith("]+") and len(found.diagnostics) == 1
        with pytest.raises(onmf.InputError, match="no ion of positive polarity"):
            FeatureFinder(cube).resolve("CL 72:8")


def test_in_a_profile_a_name_needs_a_peak_and_not_just_a_channel():
    axis = np.arange(760, 800, 0.004)
    heights = 1 + 50 * np.exp(-(((axis - 798.541) / 0.01) ** 2))
    profile = finder(dict(zip(axis, heights, strict=True)))
    assert positions(profile.resolve("PC 34:1")) == [pytest.approx(798.541, abs=0.003)]
    with pytest.raises(onmf.InputError, match="No peak fits"):
        profile.resolve("PC 32:1")


def test_channels_go_by_their_names_whatever_those_hold():
    named = finder({1: 1, 2: 1, 3: 1}, channel_names=("56Fe", "Na/K", "TIC"))
    assert positions(named.resolve("na/k/56fe")) == [2, 1]
    assert positions(named.resolve("TIC")) == [3]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,m/z\nPC 34:1 Δ,798.541\nb,770.51\n", "utf-8"),
        ("\ufeffm/z;Name;Color\r\n798,541;PC 34:1 Δ;#fff\r\n\r\n770,51;b;#000", "utf-8"),
        ("# exported\nmz\tcompound\n798.541\tPC 34:1 Δ\n770.51\tb\n", "utf-16"),
        ('"PC 34:1 Δ",798.541\nb,770.51\n', "utf-8"),
        ("PC 34:1 Δ 798.541\nb 770.51\n", "utf-8"),
    ],
)
def test_a_file_of_names_and_masses(tmp_path, text, encoding):
    (path := tmp_path / "list.csv").write_bytes(text.encode(encoding))
    found = [(float(f.query.replace(",", ".")), f.name) for f in read_features(path)]
    assert found == [(798.541, "PC 34:1 Δ"), (770.51, "b")] and is_feature_list(path)


def test_a_file_may_give_formulas_adducts_and_tolerances(tmp_path):
    (path := tmp_path / "list.csv").write_text(
        "name,formula,adduct,tolerance (ppm)\nmine,C42H82NO8P,M+K,5\nPC 32:1,,,\n"
    )
    assert read_features(path) == [Feature("C42H82NO8P [M+K]+ ± 5 ppm", "mine"), Feature("PC 32:1")]


@pytest.mark.parametrize(
    "text",
    ["x,y,name\n1,2,a\n", "file,name\na.imzML,b\n", "1,2,3\n4,5,6\n", "0,1\n1,1\n", "", "1\n2\n"],
)
def test_other_tables_are_no_lists_of_features(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text)
    assert not is_feature_list(path)


def test_among_the_real_tables_only_that_of_scils_is_taken_for_a_list(real_data):
    folders = [real_data / name for name in ("formats", "layouts", "tissue")]
    tables = [path for folder in folders for path in folder.rglob("*.[ct][sx][vt]")]
    (found,) = filter(is_feature_list, tables)
    assert found.name == "scils_feature_list.csv" and " ± " in read_features(found)[0].query
