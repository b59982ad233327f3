"""Writing names: on an axis, and by nodes where they cover the least."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from forest_density.figures.style import verbatim

NAME_ALL_UP_TO = 120  # nodes; in a larger graph only the hubs are named
NAMED_HUBS = 45
CROWDED_FROM = 60  # named nodes, at which the font shrinks
FONT_SIZE, CROWDED_FONT_SIZE = 7, 5.5
LONGEST_NAME = 28  # characters
# The sizes below are in points.
LETTER_WIDTH, LINE_HEIGHT = 0.62, 1.1  # of the font size
NODE_BOX = 5.0
CLEARANCE = 4.0
# Places around a node, in order of preference: above, below, beside, then the corners.
DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (0.6, 1), (-0.6, -1), (-0.6, 1), (0.6, -1)])
_BACKING = {"boxstyle": "square,pad=0.05", "facecolor": "white", "linewidth": 0, "alpha": 0.7}


def shorten(name: str, longest: int = LONGEST_NAME) -> str:
    return name if len(name) <= longest else f"{name[: longest - 2]}…"


def name_ticks(axis: Axis, names: list[str], **looks: Any) -> None:
    axis.set_ticks(range(len(names)))
    axis.set_ticklabels([verbatim(name)[0] for name in names], **verbatim("".join(names))[1], **looks)


def write_names(
    axes: Axes, names: list[str], positions: np.ndarray, importance: np.ndarray, font_size: float = FONT_SIZE
) -> None:
    """From the most important down, each name takes the place around its node that overlaps the least."""
    everyone = len(names) <= NAME_ALL_UP_TO
    font_size = CROWDED_FONT_SIZE if everyone and len(names) > CROWDED_FROM else font_size
    points = positions / np.maximum(np.ptp(positions, axis=0), 1) * axes.bbox.size * 72 / axes.figure.dpi
    # The boxes that are taken. Where only hubs are named, covering other nodes cannot be helped.
    centres = points if everyone else np.empty((0, 2))
    sizes = np.full(centres.shape, NODE_BOX)
    for node in np.argsort(-importance, kind="stable")[: None if everyone else NAMED_HUBS]:
        text, options = verbatim(shorten(names[node]))
        box = font_size * np.array([LETTER_WIDTH * len(text), LINE_HEIGHT])
        offsets = DIRECTIONS * (box / 2 + CLEARANCE)
        overlaps = (box + sizes) / 2 - np.abs((points[node] + offsets)[:, None] - centres)
        offset = offsets[np.maximum(overlaps, 0).prod(axis=2).sum(axis=1).argmin()]
        centres, sizes = np.vstack([centres, points[node] + offset]), np.vstack([sizes, box])
        options |= {"xytext": offset, "textcoords": "offset points", "ha": "center", "va": "center"}
        axes.annotate(text, positions[node], fontsize=font_size, bbox=_BACKING, **options)
