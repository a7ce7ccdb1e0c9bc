"""A paragraph for the methods section of a paper, from what the results record of their run."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.stains.alignment import CHECK, FAILED
from napari_onmf.exports.report.facts import earlier_recipes, in_words
from napari_onmf.methods.base import Method
from napari_onmf.methods.citations import FERNSEL
from napari_onmf.methods.registry import METHODS
from napari_onmf.segmentation.diagnose import code_of
from napari_onmf.stats.groups.comparison import GroupComparison
from napari_onmf.stats.groups.moderated import FEWEST_FEATURES
from napari_onmf.stats.groups.normalization import describe_test_normalization
from napari_onmf.stats.groups.tables import FINDING

_MOLMASS = "C. Gohlke, molmass: molecular mass calculations. doi:10.5281/zenodo.7135495"
_SMYTH = (
    "G. K. Smyth, Linear models and empirical Bayes methods for assessing differential expression "
    "in microarray experiments, Statistical Applications in Genetics and Molecular Biology 3(1), "
    "2004."
)
_AUTO = "the automatic method of napari-onmf"
_STARTS = {
    "auto": f"the regions of {_AUTO}, with the same smoothing",
    "svd": "a non-negative singular value decomposition",
    "kmeans++": "k-means++ seeds",
    "random": "random clusters",
}
# What is done only where it is needed is known by its diagnostic.
_CORRECTIONS = {
    "mobility_summed": "Intensities were summed over ion mobility.",
    "drift_corrected": "A drift of the masses during the acquisition was corrected.",
    "strays_dropped": "Peaks that recurred only by chance were dropped.",
    "common_axis": "The sections were put on a common spectral axis.",
    "mass_offset": "An offset of the masses between sections was corrected.",
}
_DESIGNS = {
    "paired": "Subjects in both groups were compared with themselves.",
    "partly_paired": "As some subjects were in several groups, the subject was a random effect.",
    "confounded": "Group and batch coincided, and so could not be told apart.",
    "small_batches": "The batches had too few subjects to be allowed for.",
    "same_tissue": "Regions that were one tissue in different sections were tested as one.",
}
_NORMALIZATIONS = {
    "tic": "its sum",
    "rms": "its root mean square",
    "unit": "its Euclidean length",
    "median": "the median of its values above zero",
    "continuum": "its continuum, the upper convex hull",
}
_BASELINES = {"tophat": "a top-hat filter", "snip": "the SNIP algorithm"}
_SMOOTHERS = {"gaussian": "a Gaussian", "savitzky-golay": "a Savitzky-Golay"}
_MOST_STRETCHES = 6

Cite = Callable[[str], str]


class Paragraph(NamedTuple):
    """The text, and the references that it cites by number."""

    text: str
    references: list[str]


def methods_paragraph(
    results: Sequence[Segmentation],
    markers: pd.DataFrame | None = None,
    candidates: pd.DataFrame | None = None,
    comparison: GroupComparison | None = None,
    batches: bool = False,
) -> Paragraph:
    """Describe how one section's regions, or those that several share, were made and used.

    The tables and the comparison are those that the report shows. ``batches`` is whether the
    comparison was given any.
    """
    references: list[str] = []

    def cite(reference: str) -> str:
        if reference not in references:
            references.append(reference)
        return f"[{references.index(reference) + 1}]"

    sentences = [_data(results), *_corrections(results)]
    sentences += _of_sections([list(_preprocessing(result)) for result in results])
    sentences += _of_sections([list(_run(result, cite, len(results) > 1)) for result in results])
    sentences += _edits(results)
    sentences += _of_sections([list(_registration(result.alignment)) for result in results])
    if markers is not None:
        sentences += _markers(markers, len(results) > 1)
        if candidates is not None and len(candidates):
            sentences.append(_names(candidates, cite(_MOLMASS)))
    if comparison is not None:
        sentences += _comparison(comparison, batches, cite)
    return Paragraph(" ".join(sentences), references)


def _of_sections(sentences: list[list[str]]) -> Iterator[str]:
    """Yield each sentence once, with the number of sections for which it holds unless all."""
    for sentence, count in Counter(each for own in sentences for each in own).items():
        if count == len(sentences):
            yield sentence
        else:
            some = f"For {count} of the {len(sentences)} sections"
            yield f"{some}: {sentence[0].lower()}{sentence[1:]}"


def _data(results: Sequence[Segmentation]) -> str:
    lead, count = results[0], sum(int((result.labels > 0).sum()) for result in results)
    text = f"The spectra of {count:,} pixels"
    if len(results) > 1:
        text += f" in {len(results)} sections"
    if len({r.geometry.pixel_size for r in results}) == 1 and (size := lead.geometry.pixel_size):
        text += f", {' x '.join(f'{side:g}' for side in size)} µm apart"
    mode = f", {lead.polarity} ions" if lead.polarity else ""
    # The release that computed the regions, which need not be the one that writes the report.
    versions = sorted({str(r.parameters.get("version") or "") for r in results} - {""})
    program = " ".join(["napari-onmf", *([_listed(versions)] if versions else [])])
    return f"{text} ({len(lead.axis):,} channels{mode}) were analysed with {program}."


def _corrections(results: Sequence[Segmentation]) -> Iterator[str]:
    codes = {code_of(each) for result in results for each in result.diagnostics}
    return (sentence for code, sentence in _CORRECTIONS.items() if code in codes)


def _preprocessing(result: Segmentation) -> Iterator[str]:
    recipes = [*earlier_recipes(result), result.recipe]
    described = [list(_steps(recipe, result.axis_kind)) for recipe in recipes]
    for done, steps in enumerate(filter(None, described)):
        yield f"{'Then' if done else 'In preprocessing,'} {_listed(steps, '; ')}."


def _steps(recipe: Recipe, kind: str) -> Iterator[str]:
    if recipe.mass_offset:
        yield f"an offset of {recipe.mass_offset:+g} ppm was taken off the masses"
    if locks := [f"{mass:.10g}" for mass in recipe.lock_masses]:
        yield f"masses were recalibrated to m/z {_listed(locks)}"
    if recipe.spectral_range:
        yield "the range was limited to {} {:g} to {:g}".format(kind, *recipe.spectral_range)
    if len(recipe.excluded) > _MOST_STRETCHES:
        yield f"{len(recipe.excluded)} stretches of the spectrum were left out"
    elif recipe.excluded:
        stretches = [f"{low:.7g} to {high:.7g}" for low, high in recipe.excluded]
        yield f"{kind} {_listed(stretches)} {'was' if len(stretches) == 1 else 'were'} left out"
    if recipe.learnt and recipe.learnt.bad_bands:
        yield f"dead or noisy bands were left out ({len(recipe.learnt.bad_bands)} in all)"
    if recipe.cosmic_rays == "remove":
        yield "cosmic rays were replaced by linear interpolation"
    if recipe.baseline == "adaptive":
        yield "the baseline was removed with a Whittaker smoother fitted between the peaks"
    elif recipe.baseline == "als":
        how = f"lambda = {recipe.als_smoothness:g}, p = {recipe.als_asymmetry:g}"
        yield f"the baseline was removed by asymmetric least squares ({how})"
    elif recipe.baseline in _BASELINES:
        how = _BASELINES[recipe.baseline]
        yield f"the baseline was removed with {how} ({recipe.baseline_width} channels wide)"
    if recipe.negatives == "shift" and not recipe.is_signed:
        yield "values were shifted so that none was negative"
    if recipe.smoother != "none":
        how = _SMOOTHERS[recipe.smoother]
        yield f"spectra were smoothed with {how} filter ({recipe.smoother_width} channels wide)"
    if recipe.derivative != "none":
        width = recipe.derivative_width | 1
        yield f"the {recipe.derivative} Savitzky-Golay derivative was taken ({width} channels wide)"
    if recipe.reduction == "peaks":
        yield (
            f"up to {recipe.max_peaks} peaks were picked in the mean spectrum at a signal-to-noise "
            f"ratio of {recipe.peak_snr:g}"
        )
    elif recipe.reduction == "bins":
        unit = " ppm" if recipe.bin_unit == "ppm" else ""
        yield f"channels were summed in bins {recipe.bin_width:g}{unit} wide"
    if recipe.hotspot_percentile is not None:
        yield f"each channel was capped at percentile {recipe.hotspot_percentile:g}"
    if recipe.normalization == "reference":
        yield f"each spectrum was divided by its intensity at {kind} {recipe.reference:.7g}"
    elif recipe.normalization == "tic" and kind == "m/z":
        yield "each spectrum was divided by its total ion count"
    elif recipe.normalization == "snv":
        yield "each spectrum was converted to its standard normal variate"
    elif recipe.normalization == "emsc":
        yield (
            "each spectrum was fitted to the mean spectrum by extended multiplicative signal "
            f"correction of degree {recipe.emsc_degree}"
        )
    elif recipe.normalization in _NORMALIZATIONS:
        yield f"each spectrum was divided by {_NORMALIZATIONS[recipe.normalization]}"
    if recipe.transform != "none":
        yield f"the {'square root' if recipe.transform == 'sqrt' else 'logarithm'} was taken"


def _run(result: Segmentation, cite: Cite, is_study: bool) -> Iterator[str]:
    given = result.parameters
    if (method := METHODS.get(str(given.get("method")))) is None:
        return
    count = given.get("n_clusters", result.n_clusters)
    pixels = "Pixels within a mask" if given.get("masked") else "Pixels"
    batches = ", allowing for batch effects" if given.get("batch_correction") else ""
    settings = {name: given.get(name) for name in ("smoothing", "random_state")}
    if nodes := given.get("tree_nodes"):
        settings["max_clusters"] = given.get("max_clusters")
    else:
        settings |= given.get("settings") or {}
    if method.name == "auto":
        spectra = "noise-weighted spectra"
        if "reading" in given:  # release 0.1.0 had one reading, and took no root
            roots = "the square roots of " if given.get("square_root") else ""
            spectra = f"the principal components of {roots}the spectra ({given['reading']} reading)"
        how = (
            f"{_AUTO}, an orthogonal non-negative matrix factorisation of {spectra} "
            f"with a total-variation penalty that builds on {cite(FERNSEL)}"
        )
    else:
        how = f"{method.title} {cite(method.citation)}"

    if "applied_from" in given:
        yield (
            f"{pixels} were assigned to the nearest of the {count} regions of an earlier "
            f"segmentation of {given['applied_from'] or 'another section'}{batches} "
            f"({in_words(settings)}). That segmentation was based on {how}."
        )
        if given.get("leave_unlike"):
            yield "Pixels that resembled none of the regions were left unassigned."
        return
    if nodes:
        yield from _tree(nodes, f"{pixels} were divided with {how} ({in_words(settings)})")
    else:
        yield f"{pixels} were divided into {count} regions with {how} ({in_words(settings)})."
    if method.name != "auto":
        yield from _departures(method, result, cite)
    if (n_sections := len(given.get("sections") or ())) > 1:
        yield f"The regions were found in {n_sections} sections together{batches}."
    if result.hints is not None:
        yield from _strokes(result, n_sections > 1, is_study)


def _departures(method: Method, result: Segmentation, cite: Cite) -> Iterator[str]:
    """Tell what was done round a published method, without which a reader cannot repeat it."""
    given = result.parameters
    if start := _STARTS.get(given.get("start") or (given.get("settings") or {}).get("init", "")):
        yield f"It started from {start}."
    if given.get("weighting") == "noise":
        yield "Channels were weighted by their noise."
    if (rank := given.get("sketch_rank")) and rank < len(result.axis):
        yield f"It ran on an approximation of the spectra of rank {rank}."
    if not method.has_tv and given.get("tau"):
        yield f"Its result was smoothed by total-variation denoising {cite(FERNSEL)}."
    if given.get("converged") is False:
        yield f"It was stopped after {given.get('n_iter')} iterations, before it had converged."


def _strokes(result: Segmentation, together: bool, is_study: bool) -> Iterator[str]:
    assert result.hints is not None
    painted = result.hints[result.hints > 0]
    size, regions = f"{painted.size:,} pixels", f"in {len(set(painted.tolist()))} of the regions"
    if together and is_study:
        yield "The run was guided by pixels painted by hand."
    elif together:
        here = f"this one has {size}, {regions}" if painted.size else "this one has none"
        yield f"The run was guided by pixels painted by hand in any of the sections; {here}."
    elif painted.size:
        yield f"The run was guided by {size} that were painted by hand, {regions}."


def _tree(nodes: list[int], divided: str) -> Iterator[str]:
    yield f"{divided}, and its regions were merged and split into a tree of nested regions."
    # The nth split makes the nodes 2n - 1 and 2n, and a level opens the first splits.
    if max(nodes) == 2 * (len(nodes) - 1):
        yield f"The tree was cut at the level of {_counted(len(nodes), 'region')}."
    else:
        yield f"Branches of the tree were opened by hand, to {len(nodes)} regions."


def _edits(results: Sequence[Segmentation]) -> Iterator[str]:
    edits = [result.parameters.get("edits") or () for result in results]

    def amounts(kind: str, key: str = "") -> list[int]:
        return [sum(e.get(key, 1) for e in own if e.get("edit") == kind) for own in edits]

    if kept := max(amounts("lock", "regions")):
        yield f"{_counted(kept, 'region')} of an earlier map {'were' if kept > 1 else 'was'} kept."
    # Sections that share their regions each record the same merge or split.
    done = [_counted(n, kind) for kind in ("merge", "split") if (n := max(amounts(kind)))]
    if moved := sum(amounts("stroke", "pixels")):
        done.append(f"{_counted(moved, 'pixel')} moved by painting examples")
    if painted := sum(amounts("relabel", "pixels")):
        done.append(f"{_counted(painted, 'pixel')} repainted")
    if done:
        regions = _counted(results[0].n_clusters, "region")
        yield f"The map was then edited by hand ({_listed(done)}), to {regions}."


def _registration(stored: dict[str, Any] | None) -> Iterator[str]:
    if stored is None:
        return
    if stored.get("verdict") == FAILED:
        yield "An automatic registration of the stained image was attempted, and failed."
        return
    if errors := stored.get("errors"):
        how = f"by {len(errors)} landmarks"
    else:
        how = "by hand" if stored.get("dice") is None else "automatically"
    model = "an affine transform"
    if stored.get("bend"):
        model += " and a non-rigid warp (a thin-plate spline)"
    if stored.get("verdict") == CHECK:
        yield f"The stained image was fitted {how}, with {model}, but the fit was uncertain."
    else:
        yield f"The stained image was registered {how}, with {model}."


def _markers(markers: pd.DataFrame, is_study: bool) -> Iterator[str]:
    where = "In a section that shows the region well, markers" if is_study else "Markers"
    yield (
        f"{where} were ranked by the area under the ROC curve of each region's pixels against "
        "those of all other regions, those that were brightest in the region first, without tests "
        "of significance, since pixels are not independent."
    )
    if markers["isotopes"].map(len).any():
        yield (
            "Isotope peaks, recognised by spacing, intensity ratio and co-localisation, were "
            "listed with their monoisotopic peak."
        )


def _names(candidates: pd.DataFrame, citation: str) -> str:
    known = candidates.attrs
    within = f" within {known['tolerance_ppm']:g} ppm" if "tolerance_ppm" in known else ""
    own = ", and a list of further molecules" if known.get("own_molecules") else ""
    text = (
        f"Candidate names were assigned by mass{within} to common adducts of lipid sum "
        f"compositions, their in-source fragments, common metabolites and matrix clusters{own}, "
        f"with masses and isotope patterns from molmass {citation}; they were not confirmed by "
        "fragmentation."
    )
    if "chance" in known:
        text += f" By decoys, their false discovery rate was at most {known['chance']:.0%}."
    return text


def _comparison(comparison: GroupComparison, batches: bool, cite: Cite) -> Iterator[str]:
    sizes, codes = (
        comparison.units["group"].value_counts(),
        {d.code for d in comparison.diagnostics},
    )
    reference, *others = (f"{name} (n = {sizes[name]})" for name in comparison.groups)
    tested = comparison.words.fill(
        "With the subject as the unit, the logarithms of each {channel}'s mean in the whole "
        "{specimen} and in each region, and of the regions' shares of the area, were compared"
    )
    tests = "t-tests"
    if comparison.tissue["p_value"].count() >= FEWEST_FEATURES * len(others):
        tests += f", moderated for the {comparison.words.channels} {cite(_SMYTH)}"
    yield f"{tested} between {_listed(others)} and {reference} by {tests}."
    how = describe_test_normalization(comparison.normalization, comparison.words)
    yield f"For this, intensities were {how}."
    if batches and not codes & {"confounded", "small_batches"}:
        yield "The batch was a covariate."
    yield from (sentence for code, sentence in _DESIGNS.items() if code in codes)
    yield (
        f"The false discovery rate was controlled at {FINDING} within each table, by the procedure "
        "of Benjamini and Hochberg, and for the shares by that of Benjamini and Yekutieli."
    )


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _listed(parts: list[str], separator: str = ", ") -> str:
    last = "; and " if separator == "; " and len(parts) > 2 else " and "
    return last.join(filter(None, [separator.join(parts[:-1]), parts[-1]]))
