name: napari-ria
display_name: napari-ria
visibility: public
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-ria.add_noise
      title: Add noise
      python_name: napari_ria.widgets.add_noise:AddNoiseWidget
    - id: napari-ria.denoise
      title: Denoise
      python_name: napari_ria.widgets.denoise:DenoiseWidget
    - id: napari-ria.compare
      title: Compare
      python_name: napari_ria.widgets.compare:CompareWidget
    - id: napari-ria.sweep
      title: Sweep
      python_name: napari_ria.widgets.sweep:SweepWidget
    - id: napari-ria.batch
      title: Batch
      python_name: napari_ria.widgets.batch:BatchWidget
    - id: napari-ria.tissue_sample
      title: Open the stained tissue sample
      python_name: napari_ria.widgets.samples:tissue
    - id: napari-ria.cell_sample
      title: Open the cell sample
      python_name: napari_ria.widgets.samples:cell
    - id: napari-ria.texture_sample
      title: Open the low-rank texture sample
      python_name: napari_ria.widgets.samples:texture
  widgets:
    - command: napari-ria.add_noise
      display_name: Add noise
    - command: napari-ria.denoise
      display_name: Denoise
    - command: napari-ria.compare
      display_name: Compare
    - command: napari-ria.sweep
      display_name: Sweep
    - command: napari-ria.batch
      display_name: Batch
  sample_data:
    - command: napari-ria.tissue_sample
      key: tissue
      display_name: Stained tissue (RGB, clean and noisy)
    - command: napari-ria.cell_sample
      key: cell
      display_name: Cell (clean and noisy)
    - command: napari-ria.texture_sample
      key: texture
      display_name: Low-rank texture (clean and noisy)
  menus:
    napari/layers/filter:
      - command: napari-ria.denoise
      - command: napari-ria.add_noise
    napari/layers/measure:
      - command: napari-ria.compare
      - command: napari-ria.sweep
    napari/layers/data:
      - command: napari-ria.batch
