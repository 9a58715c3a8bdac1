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
    - id: napari-ria.read
      title: Open microscope images
      python_name: napari_ria.widgets.storage:get_reader
    - id: napari-ria.choose_scenes
      title: Open scenes...
      python_name: napari_ria.widgets.storage:choose_scenes
    - id: napari-ria.save_ome_tiff
      title: Save layers as OME-TIFF
      python_name: napari_ria.widgets.storage:save_ome_tiff
    - id: napari-ria.save_ome_zarr
      title: Save layers as OME-Zarr
      python_name: napari_ria.widgets.storage:save_ome_zarr
  readers:
    # PNG and JPEG are left to napari: it would ask which reader to use, and they state no axes.
    - command: napari-ria.read
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.tf2", "*.zarr", "*.stk", "*.lsm", "*.svs",
         "*.nd2", "*.czi", "*.lif", "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.h5", "*.hdf5"]
  writers:
    # napari prefers the writer with the fewest layer types. With two, these come after its own,
    # which stays the default for one image and for a name that ends in a plain .tif.
    # Older versions of npe2 match only the last suffix, so the short ones are listed too.
    - command: napari-ria.save_ome_tiff
      display_name: OME-TIFF
      layer_types: ["image+", "labels*"]
      filename_extensions: [".ome.tif", ".ome.tiff", ".tif", ".tiff"]
    - command: napari-ria.save_ome_zarr
      display_name: OME-Zarr
      layer_types: ["image+", "labels*"]
      filename_extensions: [".ome.zarr", ".zarr"]
  widgets:
    - command: napari-ria.add_noise
      display_name: Add noise
    - command: napari-ria.denoise
      display_name: Denoise
    - command: napari-ria.compare
      display_name: Compare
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
    napari/file/io_utilities:
      - command: napari-ria.choose_scenes
    napari/layers/filter:
      - command: napari-ria.denoise
      - command: napari-ria.add_noise
    napari/layers/measure:
      - command: napari-ria.compare
    napari/layers/data:
      - command: napari-ria.batch
