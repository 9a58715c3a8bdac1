"""The benchmarks of napari-ria. Run `python -m benchmarks --help` from a checkout."""
