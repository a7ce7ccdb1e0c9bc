name: napari-onmf
display_name: ONMF
categories: [Segmentation, Image Processing, IO]
contributions:
  commands:
    - id: napari-onmf.read
      title: Open a cube, a study, a result, or a stain or mask for a section
      python_name: napari_onmf.gui.hooks.reader:get_reader
    - id: napari-onmf.write
      title: Save a result
      python_name: napari_onmf.gui.hooks.writer:write_result
    - id: napari-onmf.simulated
      title: Open the simulated section
      python_name: napari_onmf.gui.hooks.samples:simulated
    - id: napari-onmf.raman
      title: Open the simulated Raman map
      python_name: napari_onmf.gui.hooks.samples:raman
    - id: napari-onmf.tumour
      title: Open the tumour
      python_name: napari_onmf.gui.hooks.samples:tumour
    - id: napari-onmf.workbench
      title: Workbench
      python_name: napari_onmf.gui.docking:WorkbenchWidget
    - id: napari-onmf.segment
      title: Segment
      python_name: napari_onmf.gui.docking:SegmentWidget
    - id: napari-onmf.preprocessing
      title: Preprocessing
      python_name: napari_onmf.gui.docking:PreprocessingWidget
    - id: napari-onmf.truth
      title: Ground truth
      python_name: napari_onmf.gui.docking:TruthWidget
    - id: napari-onmf.compare
      title: Compare methods
      python_name: napari_onmf.gui.docking:CompareWidget
    - id: napari-onmf.histology
      title: Histology
      python_name: napari_onmf.gui.docking:HistologyWidget
    - id: napari-onmf.spectra
      title: Spectra and markers
      python_name: napari_onmf.gui.docking:SpectraWidget
    - id: napari-onmf.refine
      title: Refine
      python_name: napari_onmf.gui.docking:SegmentWidget
    - id: napari-onmf.save
      title: Save and export
      python_name: napari_onmf.gui.docking:SaveWidget
    - id: napari-onmf.cache
      title: Cache of large files…
      python_name: napari_onmf.gui.hooks.cache:manage_cache
  readers:
    - command: napari-onmf.read
      accepts_directories: true
      filename_patterns: [
        "*.onmf-study", "*.png", "*.jpg", "*.jpeg", "*.svs", "*.geojson",
        "*.bmp", "*.ndpi", "*.scn", "*.qptiff", "*.bif", "*.czi", "*.mrxs", "*.dcm",
        "*.onmf", "*.imzML", "*.ibd", "*.hdr", "*.img", "*.dat", "*.raw", "*.bil", "*.bip", "*.bsq",
        "*.mat", "*.npy", "*.npz", "*.tif", "*.tiff", "*.btf", "*.h5", "*.hdf5", "*.hdf", "*.he5",
        "*.nc", "*.zarr", "*.csv", "*.tsv", "*.txt", "*.wdf", "*.slx", "*.sbd", "*.imdx", "*.l6m",
        "*.wip", "*.fsm", "*.t2m", "*.bin", "*.hyspex", "*.cdf", "*.nc4", "*.tab", "*.csv.gz",
        "*.tsv.gz", "*.txt.gz", "*.tab.gz", "*.d", "*.tsf", "*.tdf", "*.tsf_bin", "*.tdf_bin",
        "*.h5ad", "*.tabular", "*.tabular.gz", "*.annotations", "*.nxs", "*.hspy",
      ]
  writers:
    - command: napari-onmf.write
      display_name: ONMF result
      layer_types: [labels]
      filename_extensions: [.onmf]
  sample_data:
    - command: napari-onmf.simulated
      key: simulated
      display_name: Simulated MALDI section, with truth and stain
    - command: napari-onmf.raman
      key: raman
      display_name: Simulated Raman map, with fluorescence and cosmic rays
    - command: napari-onmf.tumour
      key: tumour
      display_name: Mouse tumour with stain (Weissert et al., 5 MB download)
  widgets:
    - command: napari-onmf.workbench
      display_name: Workbench
    - command: napari-onmf.segment
      display_name: Segment
    - command: napari-onmf.preprocessing
      display_name: Preprocessing
    - command: napari-onmf.truth
      display_name: Ground truth
    - command: napari-onmf.compare
      display_name: Compare methods
    - command: napari-onmf.histology
      display_name: Histology
    - command: napari-onmf.spectra
      display_name: Spectra and markers
    - command: napari-onmf.refine
      display_name: Refine
    - command: napari-onmf.save
      display_name: Save and export
  menus:
    napari/layers/segment:
      - command: napari-onmf.segment
      - command: napari-onmf.compare
    napari/layers/filter:
      - command: napari-onmf.preprocessing
    napari/layers/measure:
      - command: napari-onmf.truth
      - command: napari-onmf.spectra
    napari/layers/register:
      - command: napari-onmf.histology
    napari/layers/annotate:
      - command: napari-onmf.refine
    napari/file/io_utilities:
      - command: napari-onmf.save
      - command: napari-onmf.cache
