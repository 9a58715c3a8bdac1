"""TIFF of every flavour: plain, ImageJ, OME, Micro-Manager and ScanImage."""
