"""Named columns from CSV and xlsx files, whatever they describe."""
