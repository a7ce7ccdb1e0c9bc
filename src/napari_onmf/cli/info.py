"""``napari-onmf info``: say what a cube or a saved result holds."""

from argparse import Namespace
from pathlib import Path

from napari_onmf.cli.arguments import reading_arguments
from napari_onmf.cli.files import expand
from napari_onmf.cli.messages import explain, in_options, tell
from napari_onmf.core.cube import Cube
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.exports.report.facts import Facts, grid_facts, run_facts
from napari_onmf.io.inputs import open_cube, open_result
from napari_onmf.segmentation.summary import region_areas


def show_info(options: Namespace) -> bool:
    """Print the facts of every file, and return whether all could be opened."""
    opened = True
    for path in expand(options.files):
        try:
            facts = _facts(path, options)
        except Exception as error:
            tell(explain(error), path)
            opened = False
            continue
        width = max(len(title) for title, _ in facts)
        print(path, *(f"  {title:{width}}  {_printable(text)}" for title, text in facts), sep="\n")
    return opened


def _facts(path: Path, options: Namespace) -> Facts:
    if path.suffix.lower() == ".onmf":
        return _of_result(open_result(path))
    return _of_cube(open_cube(path, **reading_arguments(options)))


def _of_cube(cube: Cube) -> Facts:
    return [
        *grid_facts(cube.mask.shape, cube),
        ("modality", cube.modality),
        ("spectra", f"{cube.n_pixels:,}"),
        ("values", f"{cube.source.dtype}, {'sparse' if cube.source.is_sparse else 'dense'}"),
        *(("note", in_options(note)) for note in cube.notes),
    ]


def _of_result(result: Segmentation) -> Facts:
    facts = [*grid_facts(result.labels.shape, result), *run_facts(result)]
    for region in region_areas(result).to_dict("records"):
        area = f", {region['area_mm2']:.4g} mm2" if result.geometry.pixel_size else ""
        size = f"{region['name']}: {region['pixels']:,} pixels{area}"
        facts.append((f"cluster {region['cluster']}", size))
    return facts + [("note", in_options(note)) for note in result.notes]


def _printable(text: str) -> str:
    """Keep text from a file from steering the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
