"""The constants of the proximal Newton method. All are heuristics, set by measurement."""

# The outer, proximal point iteration. An entry's weight is the scale times its natural weight.

MIN_SCALE = 1e-8
"""The proximal term is then spent, yet still makes a linear block's solution unique."""
MAX_SCALE = 10.0
"""Heavier weights would only slow the outer iteration."""
MIN_QUASI_NEWTON_SCALE = 1e-4
"""L-BFGS cannot follow a dual that bends more sharply than this scale allows."""
WARM_SCALE = 1e-3
"""The first scale after a warm start, where the centre need not move far."""
SMOOTH_DUAL_RATIO = 100.0
"""A dual with at most this many times the curvature that the first weights allow needs no smoothing."""
FAR_START = 3
"""A first solution that is this many usage scales from the start shows that the start is infeasible."""
MAX_INNER_TRIALS = 30
"""An inner problem that takes longer is too ill-conditioned to be worth finishing."""
SCALE_FACTORS = (3, 0.1), (11, 0.3), (MAX_INNER_TRIALS, 0.6)
"""(trials, factor): the scale falls the faster, the fewer trials the last inner problem took."""
UNFINISHED_SCALE_FACTOR = 2.0
"""After an unfinished inner problem, the next one is made smoother."""
FAST_CONTRACTION = 0.2
"""Where the centre's move falls below this share of the last, the weights are light enough already."""
VIOLATED_ROW = 0.03
"""A row with a larger relative violation needs a smoother dual than the rest."""
ROW_WEIGHT_GROWTH = 2
ROW_WEIGHT_DECAY = 0.7
"""The factors on the weights of such a row, and on those of one that has recovered."""
MAX_USAGE_SCALE_GROWTH = 10
"""An entry that has moved beyond its usage scale gets a larger one, by at most this factor at a time."""

# When an inner problem is solved. The first two are relative criteria, as in inexact proximal methods.

INNER_DISTANCE = 0.1
"""Its distance from feasibility is at most this share of the move from the centre,"""
INNER_GAIN = 0.03
"""and the next step's predicted gain is at most this share of the proximal term."""
SOLVED_DIVISOR = 100
"""Or its violation is below the tolerance over this, which no termination check could tell from zero."""
FEASIBLE_DIVISOR = 10
DUAL_RESIDUAL_FACTOR = 10
"""A pass ends early at a violation of tol over the first and a dual residual of tol times the second."""
VALUE_NOISE = 1e-11
"""The relative error of a dual value, from the block solvers' accuracy."""
NOISE_MARGIN = 10
"""A step's gain is read from the values if it can be this many times their error, else from the slopes."""

# The trust region and the line search. The radius is in units of each row's typical price.

WARM_RADIUS = 3e-3
"""The first radius after a warm start, where the multipliers are nearly right."""
RESTART_RADIUS = 0.3
"""A new centre moves the optimal multipliers: the radius is at least this share of the proximal gradient."""
ARMIJO_SLOPE = 0.05
"""The share of the linear model's gain that a trial must achieve."""
MAX_BACKTRACKS = 6
"""After so many, the values are probably noise, and the trial is accepted."""
MIN_BACKTRACK = 0.02
MAX_BACKTRACK = 0.8
DEFAULT_BACKTRACK = 0.1
"""The limits on the interpolated share of a rejected step, and the share where interpolation fails."""
MIN_RADIUS_FACTOR = 0.1
"""One rejected step shrinks the radius by no more than this, as a single row may have caused it."""
RADIUS_GROWTH = 3.0
GROWTH_SLOPE = 0.3
"""The radius grows after a full step at whose end this share of the slope is left."""
RADIUS_SHRINKAGE = 0.5
OVERSHOOT_SLOPE = 0.5
"""It shrinks after a step at whose end the slope has reversed by this share."""
MAX_RADIUS_OVER_STEP = 1e3
MIN_RADIUS = 1e-14
"""The radius follows the steps down, so that it binds again soon when a kink is met."""
MIN_DAMPING = 0.03
"""Every row is damped as if its part of the gain were at least this share of the mean."""
SCALING_GROWTH = 1.5
SCALING_SHRINKAGE = 0.5
"""The factors on the radius of a row whose step fell short, and of one that met an unforeseen kink."""
SCALING_MEMORY = 0.7
"""The power that the rows' scalings are raised to at a new centre, where the kinks lie elsewhere."""
MAX_RADIUS_SCALING = 300.0
"""The limit on a row's scaling and on its inverse, so that no row is frozen."""
STEP_LENGTH_GROWTH = 3
STEP_LENGTH_SLOPE = 0.7
"""Quasi-Newton steps are lengthened while this share of the slope is left, as on a linear piece."""

# The linear algebra of a step.

MAX_ACTIVE_SET_ROUNDS = 6
"""Each costs a factorisation, and the best step so far serves if the bounds have not settled."""
MIN_SPARSE_ROWS = 200
SPARSE_ENTRIES_PER_ROW = 8
"""A Hessian with more rows than the first and fewer entries a row than the second is faster as sparse."""
MAX_FACTORED_ROWS = 2000
"""Beyond this order a sparse factor could fill in too far, and conjugate gradients serve."""
SPARSE_CG_TOLERANCE = 1e-4
MAX_SPARSE_CG_ITERATIONS = 500
"""An inexact Newton step is enough there, since the line search checks it."""
ROWS_PER_CG_ITERATION = 50
"""A dense factor costs about as much as an iteration of conjugate gradients for every so many rows."""
MIN_CG_ITERATIONS = 8
DENSE_CG_TOLERANCE = 1e-6
"""Where a factor costs this many iterations or more, they are tried first, and must nearly match it."""
RIDGES = 1e-12, 1e-8, 1e-4
"""Added in turn to the unit diagonal, as rounding can leave a singular Hessian a little indefinite."""
MIN_PAIRS = 5
MAX_PAIRS = 60
MAX_PAIR_ELEMENTS = 4_000_000
"""The memory of L-BFGS: long, since a trial costs far more than the recursion, but bounded in size."""
MIN_PAIR_CURVATURE = 1e-12
"""A pair with less curvature than this share of the most possible is rounding, and is skipped."""
SCALING_PAIRS = 3
"""The initial L-BFGS matrix takes the boldest scale of the last few pairs, since the dual has flat pieces."""

# Shrinking: leaving out the blocks that do not move.

IDLE_TRIALS = 3
"""A block is idle once its use has not changed for this many trials."""
MAX_ACTIVE_SHARE = 0.4
"""Screening costs two trials, so it is tried only once at most this share of the blocks is not idle."""
REGION_WIDTH = 3.0
"""A region reaches this many times as far as the multipliers went in those trials."""
WIDTH_GROWTH = 1.5
"""The factor on later widths, each time that the multipliers leave a region."""
NESTING = 5.0
"""A region is screened inside another once it can be this many times narrower."""
TOLERATED_MISSES = 0.1
"""Of a new region's active blocks, the share that the corners may miss: a new centre moves blocks too."""
MAX_PARTIAL_TRIALS = 30
"""Screening proves nothing, so all blocks are solved after this many trials that left some out."""
MOVE_TOLERANCE = 1e-9
"""A change below this share of the usage scale is a solver's rounding."""
