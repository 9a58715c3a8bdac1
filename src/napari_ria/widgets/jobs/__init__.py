"""Work that runs off the GUI thread. Nothing here imports Qt or touches a layer."""
