"""The napari plug-in. It uses only the public names of the library."""
