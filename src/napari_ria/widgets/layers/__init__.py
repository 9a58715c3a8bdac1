"""Everything that reads or changes the viewer and its layers."""
