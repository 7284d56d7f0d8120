"""The pixels of a PGM, PNG or BMP image."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from PIL import Image, UnidentifiedImageError

from gpcl.arguments import Mask
from gpcl.errors import InputError

#: Of a grid or an image: 8,192 by 8,192.
MAX_PIXELS = 2**26

PNG_MARK = b"\x89PNG"
# Some of Pillow's other formats start a program to decode.
_FORMATS = ("PPM", "PNG", "BMP")
_PNG_DEPTH = 24


class Pixels(NamedTuple):
    """An image, with its top row first.

    Attributes:
        levels: (rows, columns, 1 or 3) whole numbers from 0 to `white`.
        opaque: (rows, columns) where it is not at all transparent.
    """

    levels: np.ndarray
    white: int
    opaque: Mask


def check_pixels(*sides: int) -> None:
    """Before a grid of this declared shape is unpacked."""
    if np.prod(sides, dtype=object) > MAX_PIXELS:
        shape = " x ".join(f"{side:,}" for side in sides)
        raise InputError(f"its {shape} cells are more than the limit of {MAX_PIXELS:,}: crop it, or make it coarser")


@contextmanager
def decoding() -> Iterator[None]:
    """Around a library's decoder, which raises whatever damaged bytes lead it to."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"it has more cells than the limit of {MAX_PIXELS:,}: crop it, or make it coarser") from None
    except UnidentifiedImageError:
        raise InputError("it is damaged, or not a PGM, PNG or BMP image") from None
    except Exception as error:
        raise InputError(f"it is damaged: {str(error)[:200] or type(error).__name__}") from None


def read_pixels(data: bytes) -> Pixels:
    with decoding():
        with Image.open(io.BytesIO(data), formats=_FORMATS) as image:
            check_pixels(image.height, image.width)
            # Loading skips a PNG's checksums.
            image.verify()
        with Image.open(io.BytesIO(data), formats=_FORMATS) as image:
            if image.mode.startswith("I"):
                levels = np.asarray(image)
                return Pixels(levels[..., None], 2**16 - 1, levels != image.info.get("transparency", -1))
            if image.mode == "F" or (image.format == "PNG" and data[_PNG_DEPTH] == 16):
                raise InputError("it has more than 8 bits to a channel, so it must be 16-bit grey with no alpha")
            channels = np.asarray(image.convert("LA" if image.mode in ("1", "L", "LA") else "RGBA"))
            return Pixels(channels[..., :-1], 255, channels[..., -1] == 255)
