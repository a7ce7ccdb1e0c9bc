# The public names. Editors and type checkers read this file, and so does __init__.py.

from .analysis.alignment.registration import align_landmarks as align_landmarks
from .analysis.regions.refine import merge_clusters as merge_clusters
from .analysis.regions.refine import rename_cluster as rename_cluster
from .analysis.regions.summary import region_areas as region_areas
from .analysis.scores.agreement import compare as compare
from .api.choosing import compare_methods as compare_methods
from .api.choosing import region_tree as region_tree
from .api.choosing import suggest_clusters as suggest_clusters
from .api.editing import relabel as relabel
from .api.editing import split_cluster as split_cluster
from .api.groups import compare_groups as compare_groups
from .api.groups import split_sections as split_sections
from .api.histology import align_stain as align_stain
from .api.molecules import annotate as annotate
from .api.molecules import colocalize as colocalize
from .api.molecules import compare_regions as compare_regions
from .api.molecules import find_markers as find_markers
from .api.molecules import group_isotopes as group_isotopes
from .api.preparing import detect_tissue as detect_tissue
from .api.preparing import preprocess as preprocess
from .api.reporting import save_figure as save_figure
from .api.reporting import write_report as write_report
from .api.segmenting import apply_result as apply_result
from .api.segmenting import segment as segment
from .api.segmenting import segment_together as segment_together
from .cube.cube import Cube as Cube
from .cube.recipe import Recipe as Recipe
from .errors import Cancelled as Cancelled
from .errors import InputError as InputError
from .gui.console import add_to_viewer as add_to_viewer
from .gui.console import get_study as get_study
from .io.annotations.truth import read_truth as read_truth
from .io.cubes.read import read_cube as read_cube
from .io.export.write import export as export
from .io.stains.read import read_stain as read_stain
from .pipeline.estimator import ONMF as ONMF
from .pipeline.segmentation import Segmentation as Segmentation
from .pipeline.segmentation import load_result as load_result
from .simulation.section import simulate_section as simulate_section
from .study.study import Study as Study
from .study.study import load_study as load_study

__version__: str
