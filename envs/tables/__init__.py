"""Named columns from CSV and xlsx files, whatever they describe.

Encoding
    UTF-8, UTF-16 or marked UTF-32. Anything else is read as Windows-1252 with a warning, which can only misspell a
    name. Binary files, such as xls, are refused.
Header
    Within the first 100 lines, in any order and letter case, with spaces or hyphens for underscores, and with any
    further columns. A missing or repeated column is refused.
Rows
    Empty rows, # comments, repeated headers and stray spaces are skipped. A row with more cells than the header is
    refused, and between spaces, so is one with fewer.
Numbers
    With a decimal point or comma, and exponents. Refused are infinity, a unit in a cell, thousands separators, a comma
    that may mark thousands, and both marks in one file.
Workbooks
    Up to 256 MiB, 1,048,576 rows and 10,000,000 cells.
"""
