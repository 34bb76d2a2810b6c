"""Files: the HDF5 layout, and writing that survives being killed."""
