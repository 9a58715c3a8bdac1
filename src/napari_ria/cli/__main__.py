"""Lets `python -m napari_ria.cli` stand in for the command where that is not on the PATH."""

from . import main

if __name__ == "__main__":
    main()
