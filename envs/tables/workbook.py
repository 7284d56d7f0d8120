"""From an xlsx workbook to rows of text."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from gpcl.envs.tables.decoding import trimmed
from gpcl.envs.tables.size_limits import check_document, check_shape, unpacked_size
from gpcl.errors import InputError

Sheet = list[tuple[int, list[str]]]

# Lower than for other files, since every cell is kept, as a string. Excel's sheets have at most so many rows.
_MOST_ROWS, _MOST_CELLS = 2**20, 10_000_000


def read_sheets(path: Path) -> dict[str, Sheet]:
    """For each visible sheet, the rows that hold anything: the row's number and its cells. No formula is run."""
    check_document(path, unpacked_size(path), ", unpacked,")
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which do not matter here.
            warnings.simplefilter("ignore")
            return dict(_sheets(path))
    except InputError:
        raise
    # A damaged workbook fails in many ways: in zipfile, zlib, the XML parser or openpyxl itself.
    except Exception as error:
        raise InputError(f"{path} is damaged, or not an xlsx workbook ({error}); save it as xlsx or CSV") from None


def _sheets(path: Path) -> Iterator[tuple[str, Sheet]]:
    import openpyxl  # slow to import

    count = cells = 0
    with path.open("rb") as file, closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            # Some programs declare too small a range, which would cut the data short without a word.
            sheet.reset_dimensions()
            rows = []
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                count, cells = count + 1, cells + len(values)
                check_shape(path, count, cells, _MOST_ROWS, _MOST_CELLS)
                if row := trimmed("" if value is None else str(value) for value in values):
                    rows.append((number, row))
            yield sheet.title, rows
