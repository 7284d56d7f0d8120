"""A learned constraint in other libraries' terms. A module imports no library but the one that it is named after."""
