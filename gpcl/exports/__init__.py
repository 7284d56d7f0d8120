"""A learned constraint in other libraries' terms. Each module imports only the library that it is named after."""
