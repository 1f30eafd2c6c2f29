"""k-centre clustering with outliers, by the greedy method of Charikar, Khuller, Mount and Narasimhan."""

import numpy as np
from scipy.spatial import KDTree

from starfold.support.arrays import Floats, Ints


def k_centre(points: Floats, k: int, radius: float) -> list[Ints]:
    """Up to ``k`` clusters of indices, each within ``3 * radius`` of its centre and nearest to it first.

    They leave out no more points than the best ``k`` balls of this ``radius`` centred on points would.
    """
    tree, free = KDTree(points), np.ones(len(points), bool)
    balls = tree.query_ball_point(points, radius)
    weights = np.array([len(ball) for ball in balls])
    clusters: list[Ints] = []
    while len(clusters) < k and free.any():
        centre = points[weights.argmax()]
        members = np.array(tree.query_ball_point(centre, 3 * radius))
        members = members[free[members]]
        free[members] = False
        for member in members:
            weights[balls[member]] -= 1
        clusters.append(members[np.argsort(np.linalg.norm(points[members] - centre, axis=1), kind="stable")])
    return clusters
