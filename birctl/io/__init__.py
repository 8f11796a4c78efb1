"""Files in and out. pyarrow and h5py are imported only by the formats that need them."""
