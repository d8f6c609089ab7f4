"""Reading back what a picture shows."""

import numpy as np


def points(line):
    """The points of a line that are drawn, as {x: y}."""
    return {float(x): float(y) for x, y in line.get_xydata() if np.isfinite(x + y)}


def labelled(artists, label):
    (found,) = [artist for artist in artists if artist.get_label() == label]
    return found


def dashed(artists, like):
    """The projected part of the line `like`."""
    lines = [a for a in artists if hasattr(a, "get_xydata") and a.get_linestyle() == "--"]
    (found,) = [a for a in lines if points(a) and np.array_equal(a.get_color(), like.get_color())]
    return found


def edges(area, x):
    """The lower and the upper edge of a filled area at `x`."""
    corners = np.concatenate([path.vertices for path in area.get_paths()])
    heights = corners[np.isclose(corners[:, 0], x), 1]
    return heights.min(), heights.max()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def note(ax):
    return " ".join(" ".join(t.get_text() for t in ax.texts if t.get_gid() == "note").split())
