# The public names. Editors and type checkers read this file, and so does __init__.py.

from .core.cube import Cube as Cube
from .core.diagnostics import Diagnostic as Diagnostic
from .core.diagnostics import Remedy as Remedy
from .core.errors import Cancelled as Cancelled
from .core.errors import InputError as InputError
from .core.recipe import Recipe as Recipe
from .core.results.alternative import Alternative as Alternative
from .core.results.segmentation import Segmentation as Segmentation
from .core.results.segmentation import load_result as load_result
from .exports.figures.write import save_figure as save_figure
from .exports.report.write import write_report as write_report
from .exports.write import export as export
from .gui.console import add_to_viewer as add_to_viewer
from .gui.console import get_study as get_study
from .io.annotations.truth import read_truth as read_truth
from .io.cubes.read import read_cube as read_cube
from .io.stains.read import read_stain as read_stain
from .molecules.candidates import annotate as annotate
from .molecules.isotopes import group_isotopes as group_isotopes
from .registration.register import align_landmarks as align_landmarks
from .registration.register import align_stain as align_stain
from .segmentation.cluster_count import suggest_clusters as suggest_clusters
from .segmentation.editing import merge_clusters as merge_clusters
from .segmentation.editing import relabel as relabel
from .segmentation.editing import rename_cluster as rename_cluster
from .segmentation.editing import split_cluster as split_cluster
from .segmentation.estimator import ONMF as ONMF
from .segmentation.preprocess import preprocess as preprocess
from .segmentation.sections import segment_together as segment_together
from .segmentation.segment import segment as segment
from .segmentation.summary import region_areas as region_areas
from .segmentation.tissue import detect_tissue as detect_tissue
from .segmentation.transfer import apply_result as apply_result
from .segmentation.tree import region_tree as region_tree
from .simulation.section import simulate_section as simulate_section
from .stats.colocalization import colocalize as colocalize
from .stats.differences import compare_regions as compare_regions
from .stats.groups.comparison import compare_groups as compare_groups
from .stats.groups.splitting import split_sections as split_sections
from .stats.markers import find_markers as find_markers
from .stats.scores.agreement import compare as compare
from .stats.scores.method_comparison import compare_methods as compare_methods
from .study.study import Study as Study
from .study.study import load_study as load_study

__version__: str
