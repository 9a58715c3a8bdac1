"""The napari widgets, and the parts that they share."""
