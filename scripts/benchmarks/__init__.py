"""The tables in docs/results.md. Each module measures some, as lists of rows."""
