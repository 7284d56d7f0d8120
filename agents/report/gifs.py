"""Animations."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from PIL import Image

from gpcl.agents.report.style import snapshot
from gpcl.arguments import Array
from gpcl.envs.trajectory import Trajectory

FRAMES = 36


def frame_states(trajectory: Trajectory) -> Array:
    """(frames, states), evenly spaced in time, so that the picture moves as the robot does."""
    times, steps = np.linspace(0, len(trajectory) - 1, FRAMES), np.arange(len(trajectory))
    return np.column_stack([np.interp(times, steps, column) for column in trajectory.states.T])


def animate(figure: Figure, show: Callable[[int], Sequence[Artist]], shades: int = 255) -> bytes:
    """A GIF of this many colours. `show` moves some artists to a frame and returns them. The rest is drawn once."""
    canvas: Any = figure.canvas
    for artist in (moving := show(0)):
        artist.set_visible(False)
    canvas.draw()
    background, frames = canvas.copy_from_bbox(figure.bbox), []
    for artist in moving:
        artist.set_visible(True)
    for frame in range(FRAMES):
        canvas.restore_region(background)
        for artist in show(frame):
            figure.draw_artist(artist)
        frames.append(snapshot(figure))
    return _gif(frames, shades)


def _gif(frames: list[Image.Image], shades: int) -> bytes:
    palette = frames[-1].quantize(shades)
    indexed = [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
    # Pillow matches colours coarsely, which tints the background: make the corner's colour white again.
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    colours[np.asarray(indexed[0])[0, 0]] = 255
    for frame in indexed:
        frame.putpalette(colours.ravel().tolist())
    file, durations = io.BytesIO(), [90] * (len(frames) - 1) + [1200]
    indexed[0].save(file, "GIF", save_all=True, append_images=indexed[1:], duration=durations, loop=0, optimize=False)
    return file.getvalue()
