"""OME-XML, which describes an OME-TIFF or a set of them."""
