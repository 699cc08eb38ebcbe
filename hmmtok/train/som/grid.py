"""Rectangular maps: their neighbourhoods, and the batch self-organizing map of vectors."""

import re

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.train.kmeans import cluster_moments, nearest

Shape = tuple[int, int]  # rows, columns; nodes are numbered row by row

SMALLEST_SHARE = 1e-3  # a neighbourhood ends here, so that a narrow one costs little
VECTOR_EPOCHS = 16
VECTOR_FINAL_RADIUS = 0.5


def parse_shape(text: str, flag: str) -> Shape:
    if not (found := re.fullmatch(r"([1-9]\d{0,3})[xX\u00d7]([1-9]\d{0,3})", text.strip())):
        raise HmmtokError(f"{flag}={text}: give rows and columns, such as 3x2")
    return int(found[1]), int(found[2])


def positions(shape: Shape) -> np.ndarray:
    """[node][row, column]"""
    return np.indices(shape).reshape(2, -1).T


def neighbourhood(shape: Shape, radius: float) -> np.ndarray:
    """h[i][j] = exp(-|r_i - r_j|^2 / (2 radius^2)); the identity for a radius of 0."""
    rows, columns = (np.exp(-0.5 * (np.subtract.outer(k, k) / max(radius, 0.01)) ** 2) for k in map(np.arange, shape))
    shares = np.kron(rows, columns)
    shares[shares < SMALLEST_SHARE] = 0
    return shares


def shrinking(first: float, last: float, epochs: int) -> np.ndarray:
    """A radius for each epoch, ending at `last`. They fall geometrically while wide, and about linearly below 1."""
    return np.geomspace(last + 1, max(first, last) + 1, epochs)[::-1] - 1


def principal_plane(points: np.ndarray, shape: Shape) -> np.ndarray:
    """A map that is ordered already: its longer side lies along the points' first principal axis."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points, rowvar=False)))
    spans = (axes * np.sqrt(np.maximum(variances, 0))).T[::-1][:2]
    places = (2 * positions(shape) + 1) / shape - 1
    return points.mean(axis=0) + places[:, :: 1 if shape[0] >= shape[1] else -1][:, : len(spans)] @ spans


def vector_map(points: np.ndarray, shape: Shape) -> np.ndarray:
    """[node][weight, sums, squares] of the points, each weighted by the node's nearness to the point's winner."""
    vectors = principal_plane(points, shape)
    for radius in shrinking(max(shape) / 4, VECTOR_FINAL_RADIUS, VECTOR_EPOCHS):
        won = cluster_moments(points, nearest(points, vectors), len(vectors))
        moments = neighbourhood(shape, radius) @ won
        reached = moments[:, 0] > 0
        vectors[reached] = moments[reached, 1 : 1 + points.shape[1]] / moments[reached, :1]
    return moments


def in_blocks(values: np.ndarray, blocks: Shape, block: Shape) -> np.ndarray:
    """Reorder the rows of one large map, so that each block's are adjacent."""
    return values.reshape(blocks[0], block[0], blocks[1], block[1], -1).swapaxes(1, 2).reshape(values.shape)
