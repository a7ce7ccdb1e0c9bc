# The manual. "mkdocs serve" shows it, and .ci/run builds it. See scripts/manual.py for the pages
# that are not files of docs/.
site_name: napari-onmf
site_description: Segment MALDI images and hyperspectral cubes in napari with orthogonal NMF
site_dir: build/manual
extra_css: [manual.css]
use_directory_urls: false  # so that the built pages also open from a folder
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from another site
  navigation_depth: 3

markdown_extensions:
  - admonition
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

hooks: [scripts/manual.py]
watch: [src, README.md, CHANGELOG.md, CONTRIBUTING.md, DESIGN.md]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: ["scripts/manual.py:AssignedMethods"]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home:
      - napari-onmf: index.md
      - Changes and upgrading: CHANGELOG.md
      - Contributing: CONTRIBUTING.md
      - Design: DESIGN.md
  - Tutorials:
      - From a cube to named regions: tutorial.md
      - A raw Raman map: raman-tutorial.md
      - scripting.md
  - How to:
      - widgets.md
      - preprocessing.md
      - steering.md
      - analysis.md
      - histology.md
      - quality.md
      - molecules.md
      - features.md
      - groups.md
      - ground-truth.md
      - figures.md
      - exports.md
      - study.md
      - command-line.md
      - large-files.md
  - Background:
      - auto.md
      - methods.md
      - modalities.md
      - ions.md
      - batch-correction.md
      - performance.md
  - Benchmarks:  # and every other page of docs/benchmarks
      - benchmarks/segmentation.md
      - benchmarks/data.md
  - Reference:  # and a page for each group of public names
      - formats.md
      - result-file.md
