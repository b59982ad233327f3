"""The map between normal scores and the scale on which they follow Student's distribution.

Both functions take arrays, and are also compiled for single numbers.
"""

from typing import Any

import numpy as np

SCORE_LIMIT = 37.0  # normal scores are cut here, so that their stretched squares stay finite


def stretch(scores: Any, degrees: float) -> tuple[Any, Any]:
    """Map standard normal scores z to values y that follow Student's law to within 1%. The map is z^2 = (degrees - 1/2)
    log(1 + y^2 / degrees), whose slope and inverse are exact, as a mass of one needs. Also returns log(slope / phi(z)):
    adding it over the variables turns a log density of y into a log copula density."""
    squares, rate = np.minimum(np.maximum(np.float64(1) * scores * scores, 1e-20), SCORE_LIMIT**2), 1 / (degrees - 0.5)
    stretched = degrees * np.expm1(rate * squares)
    logs = squares * (0.5 + rate) - 0.5 * np.log(stretched / squares / (2 * np.pi * (degrees * rate) ** 2))
    return np.copysign(np.sqrt(stretched), scores), logs


def unstretch(values: Any, degrees: float) -> Any:
    return np.sign(values) * np.sqrt((degrees - 0.5) * np.log1p(values * values / degrees))
