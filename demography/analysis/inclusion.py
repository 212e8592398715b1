"""Whether a fitted species is known well enough to count in totals."""

import numpy as np

ABUNDANCE_CV = "Posterior coefficient of variation of abundance over all routes and years"


def total_abundance(draws: np.ndarray) -> np.ndarray:
    """Each draw's sum of abundance (route, year, draw)."""
    highest = draws.max(axis=(1, 2))
    cells = (draws if highest.all() else draws[highest > 0]).reshape(-1, draws.shape[2])
    # Adding whole birds in their own 32 bits is several times faster.
    narrow = draws.dtype == np.int32 and int(highest.max()) * len(cells) < 2**31
    return cells.sum(axis=0, dtype=np.int32 if narrow else float)


def abundance_cv(total: np.ndarray) -> float:
    """Of draws of total abundance; infinite if there are no birds in any."""
    return float(total.std(ddof=1) / total.mean()) if total.any() else np.inf


def too_imprecise(cv: float, most: float) -> str:
    """Why the species stays out of the totals; "" if it does not."""
    return f"total abundance is imprecise: its CV is {cv:.2f}, above {most}" if cv > most else ""
