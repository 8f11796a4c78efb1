"""Files of named arrays: NPZ, NPY and HDF5."""
