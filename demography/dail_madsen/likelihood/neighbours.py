"""An order of coefficient vectors in which each eight need like windows."""

import numpy as np
from scipy.spatial import KDTree

from wingbeat.demography.dail_madsen.design import Design


def neighbours_first(design: Design, points: np.ndarray) -> np.ndarray:
    """The default model does not leave survival and detection loose enough for that to matter."""
    if design.is_plain and "route_effect" not in design.predictors:
        return np.arange(len(points))
    columns = [design.columns(p).start for p in ("survival", "detection") if p in design.predictors]
    return KDTree(np.nan_to_num(points[:, columns]), leafsize=8).indices


def pair_up(points: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Resampling repeats points. Gives `order` less the twins, and those of its first rows."""
    single: dict[bytes, int] = {}
    pairs = []
    for row in order:
        if (key := points[row].tobytes()) in single:
            pairs.append((single.pop(key), row))
        else:
            single[key] = row
    first, twins = np.array(pairs, order.dtype).reshape(-1, 2).T.copy()
    return np.append(first, np.array([*single.values()], order.dtype)), twins
