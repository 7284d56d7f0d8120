"""MATLAB, HDF5 and Parquet files. Each is opened as a tree of arrays, in which the demonstrations are then found."""
