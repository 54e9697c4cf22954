"""The interior-point method's constants. They are heuristics, set by measurement on public models."""

MAX_REGULARISATION = 1e-9
MIN_REGULARISATION = 1e-12
REGULARISATION_SHARE = 1e-3
"""The proximal weight is this share of mu, so that it never holds the iterates back, within those limits."""
RESCALED_REGULARISATION = 1e-4
"""The second attempt multiplies it by this: the first often stalls on a variable that has far to go."""
REGULARISATION_GROWTH = 30.0
"""After a failed factorisation the weight rises by this factor, and it falls by `REGULARISATION_DECAY`."""
REGULARISATION_DECAY = 3.0
MAX_FACTORISATIONS = 8
MAX_SOLVE_ERROR = 1e-5
"""A refined solve with a larger relative residual shows a bad pivot."""

MAX_CENTRING = 0.3
"""Mehrotra's rule would only centre after a short predictor, and among many blocks most are short."""
MIN_STEP_FRACTION = 0.9
MAX_STEP_FRACTION = 0.9999
"""The share of the way to the boundary that a step takes. It rises as the predictor succeeds."""
RESIDUAL_CENTRING = 0.1
"""With smooth terms, the products s z aim at no less than this share of the residuals' part of the gap."""
CENTRALITY_CORRECTORS = 2
STEP_ASPIRATION = 0.3
"""A centrality corrector aims at steps this much longer, and is kept if it gains `MIN_STEP_GAIN` of that."""
MIN_STEP_GAIN = 0.1
GOOD_STEP = 0.9
"""Steps this long need no centrality corrector."""
NEIGHBOURHOOD = 4.0
"""Centrality correctors move the products s z to within this factor of their target."""

REFINEMENT = ((1.0, 3.0), (1e-2, 30.0), (1e-4, float("inf")))
"""Within each share of the tolerance, the method goes on only while a pass divides the error by the factor.

Such passes are few, and make prices, zeros and the values of small blocks accurate.
"""
MAX_PURIFICATIONS = 3
"""The most passes that it adds to get a point whose variables lie exactly on their bounds."""
MIN_OBJECTIVE = 1e-2
"""The least scaled objective that the estimated gap is relative to."""

PATIENCE = 25
"""An attempt has stalled when this many passes have halved neither the residuals nor mu."""
SHORT_PATIENCE = 8
"""The same from a warm start, and once the point is within the tolerance."""
MAX_ATTEMPT_PASSES = 300
DIVERGENCE = 1e12
"""An attempt has diverged when its residuals or mu are this many times their least."""
