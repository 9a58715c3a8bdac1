"""The files that microscopes write. They are only read; their results are OME-TIFFs."""
