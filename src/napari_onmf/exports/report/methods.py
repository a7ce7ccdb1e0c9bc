"""A paragraph for the methods section of a paper, from the settings that a result records."""

from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version

import pandas as pd

from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.exports.report.facts import in_words
from napari_onmf.methods.citations import FERNSEL
from napari_onmf.methods.registry import METHODS

_MOLMASS = "C. Gohlke, molmass: molecular mass calculations. doi:10.5281/zenodo.7135495"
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


def methods_paragraph(
    result: Segmentation, markers: pd.DataFrame | None, candidates: pd.DataFrame | None
) -> tuple[str, list[str]]:
    """Return the text, and the references that it cites by number.

    ``markers`` and ``candidates`` are the tables that the report shows, if it does.
    """
    references: list[str] = []

    def cite(reference: str) -> str:
        references.append(reference)
        return f"[{len(references)}]"

    sentences = [_data(result), *_masses(result)]
    if steps := list(_steps(result.recipe, result.axis_kind)):
        sentences.append(f"In preprocessing, {_listed(steps, '; ')}.")
    if method := METHODS.get(str(result.parameters.get("method"))):
        if method.name == "auto":
            how = (
                "the automatic method, an orthogonal non-negative matrix factorisation with a "
                f"total-variation penalty that builds on {cite(FERNSEL)}"
            )
        else:
            how = f"{method.title} {cite(method.citation)}"
        sentences += _run(result, how)
    sentences += _edits(result)
    if result.alignment is not None:
        sentences.append(_alignment(result.alignment))
    if markers is not None:
        sentences.append(
            "Markers were ranked by the area under the ROC curve of each region's pixels against "
            "those of all other regions, without tests of significance, since pixels are not "
            "independent."
        )
        if markers["isotopes"].map(len).any():
            sentences.append(
                "Isotope peaks, recognised by spacing, intensity ratio and co-localisation, were "
                "listed with their monoisotopic peak."
            )
    if markers is not None and candidates is not None and len(candidates):
        sentences.append(_names(candidates, cite(_MOLMASS)))
    return " ".join(sentences), references


def _data(result: Segmentation) -> str:
    size = result.geometry.pixel_size
    spacing = f", {' x '.join(f'{side:g}' for side in size)} µm apart" if size else ""
    mode = f", {result.polarity} ions" if result.polarity else ""
    count = int((result.labels > 0).sum())
    return (
        f"The spectra of {count:,} pixels{spacing} ({len(result.axis):,} channels{mode}) were "
        f"analysed with napari-onmf {version('napari-onmf')}."
    )


def _masses(result: Segmentation) -> Iterator[str]:
    """Say what was done to the masses. These steps act only where needed, and then leave a note."""
    if any("drifted by" in note for note in result.notes):
        yield "A drift of the masses during the acquisition was corrected."
    if any("stray peaks (" in note for note in result.notes):
        yield "Peaks that recurred no more often than by chance were dropped."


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
        unit = " ppm" * (recipe.bin_unit == "ppm")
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


def _run(result: Segmentation, how: str) -> Iterator[str]:
    given = result.parameters
    count = given.get("n_clusters", result.n_clusters)
    where = " within a mask" * bool(given.get("masked"))
    settings = {name: given.get(name) for name in ("smoothing", "random_state")}
    settings |= given.get("settings") or {}
    batches = ", allowing for batch effects" * bool(given.get("batch_correction"))
    if "applied_from" in given:
        yield (
            f"Pixels{where} were assigned to the nearest of the {count} regions of an earlier "
            f"segmentation of {given['applied_from'] or 'another section'}{batches} "
            f"({in_words(settings)}). That segmentation was based on {how}."
        )
        if given.get("leave_unlike"):
            yield "Pixels that resembled none of the regions were left unassigned."
        return
    if nodes := given.get("tree_nodes"):
        yield from _tree(given, nodes, where, how)
    else:
        yield f"Pixels{where} were divided into {count} regions with {how} ({in_words(settings)})."
    together = len(sections := given.get("sections") or ()) > 1
    if together:
        yield f"The regions were found in {len(sections)} sections together{batches}."
    if result.hints is not None:
        painted = result.hints[result.hints > 0]
        own = f"{painted.size:,} pixels", f"in {len(set(painted.tolist()))} of the regions"
        if together:
            here = "this one has {}, {}".format(*own) if painted.size else "this one has none"
            yield f"The run was guided by pixels painted by hand in any of the sections; {here}."
        elif painted.size:
            yield "The run was guided by {} that were painted by hand, {}.".format(*own)


def _tree(given: dict, nodes: list[int], where: str, how: str) -> Iterator[str]:
    settings = {name: given.get(name) for name in ("smoothing", "random_state", "max_clusters")}
    yield (
        f"Pixels{where} were divided with {how} ({in_words(settings)}), and its regions were "
        "merged and split into a tree of nested regions."
    )
    # The nth split makes the nodes 2n - 1 and 2n, and a level opens the first splits.
    if max(nodes) == 2 * (len(nodes) - 1):
        yield f"The tree was cut at the level of {len(nodes)} region{'s' * (len(nodes) > 1)}."
    else:
        yield f"Branches of the tree were opened by hand, to {len(nodes)} regions."


def _edits(result: Segmentation) -> Iterator[str]:
    edits = result.parameters.get("edits") or ()
    kinds = Counter(edit.get("edit") for edit in edits)
    done = [f"{kinds[k]} {k}{'s' * (kinds[k] > 1)}" for k in ("merge", "split") if kinds[k]]
    if painted := sum(edit.get("pixels", 0) for edit in edits if edit.get("edit") == "relabel"):
        done.append(f"{painted:,} pixel{'s' * (painted > 1)} repainted")
    if done:
        yield f"The map was then edited by hand ({_listed(done)}), to {result.n_clusters} regions."


def _alignment(stored: dict) -> str:
    how = ""
    if errors := stored.get("errors"):
        how = f" by {len(errors)} landmarks"
    elif stored.get("dice") is not None:
        how = " automatically"
    model = "an affine transform" + " and a thin-plate spline" * bool(stored.get("bend"))
    return f"The stained image was registered{how}, with {model}."


def _names(candidates: pd.DataFrame, citation: str) -> str:
    known = candidates.attrs
    within = f" within {known['tolerance_ppm']:g} ppm" if "tolerance_ppm" in known else ""
    own = ", and a list of further molecules" * bool(known.get("own_molecules"))
    chance = f" By decoys, up to {known.get('chance', 0):.0%} of the named peaks match by chance."
    return (
        f"Candidate names were assigned by mass{within} to common adducts of lipid sum "
        f"compositions and matrix clusters{own}, with masses and isotope patterns from molmass "
        f"{citation}; they were not confirmed by fragmentation.{chance * ('chance' in known)}"
    )


def _listed(parts: list[str], separator: str = ", ") -> str:
    last = "; and " if separator == "; " and len(parts) > 2 else " and "
    return last.join(filter(None, [separator.join(parts[:-1]), parts[-1]]))
