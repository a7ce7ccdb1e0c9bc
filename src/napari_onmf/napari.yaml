name: napari-onmf
display_name: ONMF
