"""MATLAB, HDF5 and Parquet files. Each is opened as a tree of arrays, in which the demonstrations are then found.

Columns
    Vectors, a compound table's fields, or `states` and `controls` as in npz. A matrix or a Parquet list has a row for
    each step, and the columns NAME.0, NAME.1 and so on.
Demonstrations
    Each outermost group, struct or cell that has the columns, at any depth. A clock of the same length may lie above
    it, or beside a nested column. Or a cell array for each column. If the file has only matrices, each is one's states.
Choice
    `topic` is a path or a pattern. Without it, groups whose names differ in more than their numbers get a warning if
    they have one parent, and are otherwise refused.
HDF5
    The attributes `scale_factor`, `add_offset`, `_FillValue` and `missing_value` apply, as in netCDF.
Parquet
    Timestamps and durations become seconds, and a null is an empty cell. LeRobot's `episode_index` and `timestamp` are
    `demo` and `time`.
Refused
    MATLAB's table, string, datetime and sparse arrays; pandas' HDF5 stores; HDF5's soft and external links, external
    storage, virtual datasets and filter plugins; Parquet's `file_path`.
Size
    Only the wanted columns count, so images do not. Before v7.3, a struct or cell that is looked into counts whole.

Few such files have checksums, so a changed number is read as it is.
"""
