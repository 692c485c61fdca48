"""Figures as PNG files.

Pillow tries several filters on every row, which takes a third of the time of saving a plot. Flat
colours compress as well with none, and then the format is a few chunks round zlib's stream.
"""

import io
import struct
import zlib
from typing import Any

import numpy as np

_INCHES_A_METRE = 1 / 0.0254


def png_of(figure: Any, dpi: int, **options: Any) -> bytes:
    """The pixels that `figure.savefig` gives with these `options`."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    figure.savefig(io.BytesIO(), format="raw", dpi=dpi, **options)
    pixels = np.asarray(canvas.buffer_rgba())
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 4 * width), np.uint8)  # each starts with the number of its filter
    rows[:, 1:] = pixels.reshape(height, -1)
    density = round(dpi * _INCHES_A_METRE)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0),  # 8 bits for each of RGBA
        b"pHYs" + struct.pack(">2IB", density, density, 1),
        b"IDAT" + zlib.compress(rows.data, 3),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each))
        for each in chunks
    )
