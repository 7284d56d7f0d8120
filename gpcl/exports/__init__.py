"""A learned constraint in other libraries' terms and files. A module imports only the libraries that its form needs."""
