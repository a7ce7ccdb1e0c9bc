import re

import molmass
import numpy as np
import pandas as pd
import pytest

import napari_onmf as onmf
from napari_onmf.molecules.candidates import candidates_at, ion_name
from napari_onmf.molecules.formulas import is_radical, isotope_ratios, parse_formula
from napari_onmf.molecules.library import built_in
from tests.molecules.test_isotopes import LEFT, RIGHT, cube_of

# The Atomic Mass Evaluation, typed in so as to be independent of molmass.
MASSES = {
    "C": 12, "H": 1.00782503207, "N": 14.0030740048, "O": 15.99491461956, "P": 30.97376163,
    "S": 31.972071, "Na": 22.9897692809, "K": 38.96370668, "Cl": 34.96885268, "Fe": 55.9349375,
}  # fmt: skip
ELECTRON = 0.00054857990946


def weigh(formula):
    return sum(MASSES[s] * int(n or 1) for s, n in re.findall(r"([A-Z][a-z]?)(\d*)", formula))


def best(table, position):
    return table[(table["position"] - position).abs() < 1e-3].iloc[0]


@pytest.mark.parametrize("polarity", ["positive", "negative"])
def test_every_mass_agrees_with_an_independent_sum(polarity):
    ions = built_in(polarity)
    for formula, adduct, mz in ions[["formula", "adduct", "mz"]].itertuples(index=False):
        copies, terms, sign = re.fullmatch(r"\[(\d?)M(.*)\]([+-])", adduct).groups()
        mass = int(copies or 1) * weigh(formula) - int(sign + "1") * ELECTRON
        for change, times, part in re.findall(r"([+-])(\d*)(\w+)", terms):
            mass += int(change + (times or "1")) * weigh(part)
        assert abs(mz / mass - 1) < 1e-7


def test_each_class_gives_the_formula_of_a_well_known_member():
    known = {
        "PC 34:1": "C42H82NO8P", "PC O-34:1": "C42H84NO7P", "LPC 16:0": "C24H50NO7P",
        "SM 34:1;O2": "C39H79N2O6P", "PE 38:4": "C43H78NO8P", "PE O-38:5": "C43H78NO7P",
        "LPE 18:0": "C23H48NO7P", "PS 36:1": "C42H80NO10P", "LPS 18:0": "C24H48NO9P",
        "PI 38:4": "C47H83O13P", "LPI 18:0": "C27H53O12P", "PG 34:1": "C40H77O10P",
        "LPG 16:0": "C22H45O9P", "PA 34:1": "C37H71O8P", "LPA 18:1": "C21H41O7P",
        "CL 72:8": "C81H142O17P2", "Cer 34:1;O2": "C34H67NO3", "CerP 34:1;O2": "C34H68NO6P",
        "HexCer 42:2;O2": "C48H91NO8", "HexCer 42:1;O3": "C48H93NO9",
        "Hex2Cer 34:1;O2": "C46H87NO13", "SHexCer 42:2;O2": "C48H91NO11S",
        "SHexCer 42:1;O3": "C48H93NO12S", "DG 34:1": "C37H70O5", "TG 52:2": "C55H102O6",
        "CE 18:2": "C45H76O2", "CAR 16:0": "C23H45NO4", "FA 22:6": "C22H32O2",
        "PIP 38:4": "C47H84O16P2", "PIP2 38:4": "C47H85O19P3", "GM3 36:1;O2": "C59H108N2O21",
        "GM2 36:1;O2": "C67H121N3O26", "GM1 36:1;O2": "C73H131N3O31",
        "GD3 36:1;O2": "C70H125N3O29", "GD2 36:1;O2": "C78H138N4O34",
        "GD1 36:1;O2": "C84H148N4O39", "GT1 36:1;O2": "C95H165N5O47",
    }  # fmt: skip
    ions = pd.concat([built_in("positive"), built_in("negative")])
    assert dict(ions.loc[ions["name"].isin(known), ["name", "formula"]].to_numpy()) == known


WELL_KNOWN = {
    "negative": {
        124.0074: "taurine", 133.0142: "malate", 146.0459: "glutamate", 174.0408: "N-acetylasp",
        191.0197: "citrate", 215.0328: "hexose [M+Cl]-", 259.0224: "hexose phosphate",
        306.0765: "glutathione", 346.0558: "AMP", 426.0221: "ADP", 505.9885: "ATP",
        606.0743: "UDP-N-acetyl", 407.2803: "cholate", 514.2844: "taurocholate",
        465.3044: "cholesterol sulfate", 965.5162: "PIP 38:4", 1544.8694: "GM1 36:1",
        1857.9467: "GD1 36:1;O2 [M+Na-2H]-", 313.1459: "DAN", 312.1380: "DAN", 229.0538: "9-AA",
    },
    "positive": {
        104.1070: "choline", 132.0768: "creatine", 162.1125: "carnitine", 616.1767: "heme b",
        184.0733: "phosphocholine", 381.0794: "dihexose [M+K]+", 716.1246: "DHB",
        834.5232: "PS 36:1 [M+2Na-H]+", 313.1448: "DAN",
    },
}  # fmt: skip


@pytest.mark.parametrize("polarity", WELL_KNOWN)
def test_ions_are_named_at_the_masses_by_which_they_are_known(polarity):
    table = onmf.annotate(cube_of(dict.fromkeys(WELL_KNOWN[polarity], LEFT)), polarity, 1)
    for mz, name in WELL_KNOWN[polarity].items():
        names = map(ion_name, candidates_at(table, mz).itertuples())
        assert any(found.startswith(name) for found in names), name


def test_no_small_molecule_has_a_misprint_that_makes_it_a_radical():
    ions = pd.concat([built_in("positive"), built_in("negative")]).drop_duplicates("name")
    odd = [i.name for i in ions.itertuples() if is_radical(parse_formula(i.formula)[0])]
    assert sorted(odd) == ["acetylcholine", "choline"]


@pytest.mark.parametrize(
    ("polarity", "parent", "peak", "fragment", "intact"),
    [
        ("positive", 798.5410, 739.4675, "PC 34:1 [M+K-C3H9N]+", "PA 36:2 [M+K]+"),
        ("negative", 788.5447, 701.5127, "PS 36:1 [M-H-C3H5NO2]-", "PA 36:1 [M-H]-"),
    ],
)
def test_a_fragment_is_flagged_only_where_its_parent_lies(polarity, parent, peak, fragment, intact):
    def candidates(peaks):
        return candidates_at(onmf.annotate(cube_of(peaks), polarity), peak)

    found = candidates({parent: LEFT, peak: 0.1 * LEFT})
    names = list(map(ion_name, found.itertuples()))
    assert names[0] == f"{fragment} (fragment)" and f"{intact} (or a fragment)" in names
    assert (found["fragment_of"] == parent).all()
    for peaks in {parent: RIGHT}, {parent: 0.01 * LEFT}, {}:
        found = candidates(peaks | {peak: 0.1 * LEFT})
        assert ion_name(next(found.itertuples())) == intact and found["fragment_of"].isna().all()


def test_a_pattern_is_that_of_the_whole_formula():
    lines = list(molmass.Formula("C42H82NO8PK").spectrum().values())
    expected = [line.fraction / lines[0].fraction for line in lines[1:3]]
    assert isotope_ratios(parse_formula("C42H82NO8PK")[0]) == pytest.approx(expected, 1e-6)


def test_the_polarity_is_the_files_and_rivals_are_listed():
    cube = cube_of({885.5499: LEFT, 760.5860: RIGHT}, polarity="negative")
    assert best(onmf.annotate(cube), 885.5499)[["name", "adduct"]].tolist() == ["PI 38:4", "[M-H]-"]
    table = onmf.annotate(cube, "positive").query("channel == 1")
    assert table["name"].tolist()[:2] == ["PC 34:1", "PE 37:1"]
    error = (760.586 / (weigh("C42H83NO8P") - ELECTRON) - 1) * 1e6
    assert table["error_ppm"].iloc[0] == pytest.approx(error, abs=0.01)
    assert onmf.annotate(cube, "positive", 1).query("channel == 1").empty
    with pytest.raises(onmf.InputError, match="Set the polarity"):
        onmf.annotate(cube_of({760.585: LEFT}))


@pytest.mark.parametrize(("image", "name"), [(LEFT, "PC 34:1"), (RIGHT, "PC 36:4")])
def test_another_adduct_counts_only_in_the_same_place(image, name):
    # Between PC 34:1 [M+Na]+ at 782.5670 and PC 36:4 [M+H]+ at 782.5694, and nearer the second.
    cube = cube_of({782.5684: LEFT, 798.5410: image}, polarity="positive")
    assert best(onmf.annotate(cube), 782.5684)["name"] == name


@pytest.mark.parametrize(("ratio", "name"), [(0.13, "few carbons"), (0.41, "many carbons")])
def test_isotopes_decide_between_formulas_of_one_mass(ratio, name):
    own = {"few carbons": "C10H16N5O13P3", "many carbons": "C37HNO3"}
    mz = np.mean([weigh(formula + "H") for formula in own.values()]) - ELECTRON
    cube = cube_of({mz: LEFT, mz + 1.003: ratio * LEFT}, polarity="positive")
    table = onmf.annotate(cube, molecules=own).query("kind == 'own'")
    assert table["name"].iloc[0] == name and table["channel"].tolist() == [0, 0]


def test_decoys_tell_the_false_discovery_rate_and_a_wrong_calibration():
    rng = np.random.default_rng(0)
    lipids = built_in("positive").query("usual == 1 and kind == 'lipid'")["mz"].unique()

    def annotated(axis):
        cube = onmf.Cube.from_array(rng.random((8, 8, len(axis))), axis=axis, axis_kind="m/z")
        return onmf.annotate(cube, "positive", 2)

    real = rng.choice(lipids, 150, replace=False)
    assert annotated(real).query("rank == 1")["chance"].median() < 0.1
    with pytest.warns(UserWarning, match="Decoys match"):
        assert annotated(rng.uniform(700, 900, 3000)).attrs["chance"] > 0.7
    with pytest.warns(UserWarning, match="moved by -14 ppm"):
        annotated(real * (1 + 14e-6))
    with pytest.warns(UserWarning, match="get no candidates"):
        assert annotated(np.unique(real.round(1))).empty


@pytest.mark.parametrize("ppm", [-23.0, 1.5, 12.4])
@pytest.mark.filterwarnings("ignore:.*(calibration|Decoys)")
def test_the_offset_that_is_found_recalibrates_the_masses(ppm):
    rng = np.random.default_rng(0)
    lipids = built_in("positive").query("usual == 1 and kind == 'lipid'")["mz"].unique()
    true = np.sort(rng.choice(lipids, 150, replace=False))
    axis = true * (1 + 1e-6 * rng.normal(ppm, 0.4, len(true)))
    cube = onmf.Cube.from_array(rng.random((8, 8, len(axis))), axis=axis, axis_kind="m/z")
    offset = onmf.annotate(cube, "positive", 3).attrs["offset_ppm"]
    assert offset == pytest.approx(ppm, abs=0.4)
    table = onmf.annotate(cube, "positive", 3, recipe=onmf.Recipe(mass_offset=offset))
    assert abs(table.attrs["offset_ppm"]) < 0.3 and table["channel"].nunique() > 140
    np.testing.assert_allclose(table["position"], true[table["channel"]], rtol=2e-6)


def test_the_false_discovery_rate_is_the_share_of_planted_masses_among_the_names():
    rng = np.random.default_rng(0)
    lipids = built_in("positive").query("usual == 1 and kind == 'lipid' and 700 < mz < 900")["mz"]
    real = rng.choice(lipids.unique(), 200, replace=False) * rng.normal(1, 0.5e-6, 200)
    axis = np.append(real, rng.integers(700, 900, 1500) + rng.uniform(0.3, 0.9, 1500))
    cube = onmf.Cube.from_array(rng.random((12, 12, len(axis))), axis=axis, axis_kind="m/z")
    table = onmf.annotate(cube, "positive", 2)
    best = table.query("rank == 1").sort_values("score", ascending=False)
    false_share = (best["channel"] >= 200).cumsum() / np.arange(1, len(best) + 1)
    assert table["chance"].equals(table["fdr"]) and len(best) > 350
    for place in 200, 275, 350:  # the estimate errs high, since real peaks have decoys too
        assert 0.8 < best["fdr"].iloc[place] / false_share.iloc[place] < 1.7
    assert 0.9 < table.attrs["fdr"] / false_share.iloc[-1] < 1.4


def test_a_matrix_is_recognised_and_can_be_left_out():
    dhb = {137.0233: LEFT, 273.0394: LEFT, 274.0427: 0.15 * LEFT, 409.0554: LEFT}
    cube = cube_of(dhb | {760.5851: RIGHT, 379.0925: RIGHT}, polarity="positive")
    table = onmf.annotate(cube)
    assert table.attrs["matrix"] == ["DHB"]
    assert best(table, 273.0394)[["name", "adduct"]].tolist() == ["DHB", "[2M-2H2O+H]+"]
    kept = onmf.preprocess(cube, onmf.Recipe(excluded=table.attrs["matrix_ions"])).axis
    assert kept.tolist() == [760.5851, 379.0925, 612.3456]  # one ion of CHCA proves nothing
    assert len(onmf.annotate(cube, matrix="CHCA").attrs["matrix_ions"]) == 1


def test_the_bladder(bladder):
    cube = onmf.Cube.from_array(bladder["cube"], axis=bladder["axis"], axis_kind="m/z")
    table = onmf.annotate(cube, polarity="positive", tolerance_ppm=5)
    for mz, name in (798.541, "PC 34:1"), (741.531, "SM 34:1;O2"):
        assert best(table, mz)[["name", "adduct"]].tolist() == [name, "[M+K]+"]
    assert table.attrs["matrix"] == ["DHB"]
    for mz, name in (713.452, "32:0"), (739.468, "34:1"), (761.452, "36:4"), (789.483, "38:4"):
        found = best(table, mz)
        assert found["name"] == f"PC {name}"
        assert found["fragment_of"] - mz == pytest.approx(59.073, abs=0.002)
