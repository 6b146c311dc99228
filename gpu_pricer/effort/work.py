"""The model of work by which runs are planned and limited, in nanoseconds of one CPU core.

The figures are rough fits to the Numba backend. They are constants, and the same on every backend and machine, so the
choices that rest on them repeat with the seed.
"""

from typing import NamedTuple

SECOND = 1e9

# Simulating a path.
PATH_START = 10
STEP = 4  # any time step
LOGNORMAL_STEP_PER_ASSET = 2.5
LOADING = 1 / 16  # one entry of the matrix that correlates a step
EULER_STEP_PER_VARIABLE = 8.0
HESTON_STEP = 10.0
LOCAL_VOL_STEP_PER_ASSET = 6.0
SOBOL_NUMBER = 3.5
SOBOL_COMPONENT = 1 / 30  # one number's share in one step, on the way from principal components to increments

# Looking at a path on one date.
FUSED_DATE = 3  # in a hand-written kernel
COMPILED_DATE = 10
STEPWISE_DATE = 25  # where a Python function is called
BUILT_IN_PAYOFF_PER_ASSET = 0.5
PAIR_FEATURES_PER_ASSET = 2.5
OWN_PAYOFF_PER_VARIABLE = 10
EXTREME_PER_ASSET = 0.5  # keeping its lowest or highest price
EVENT_PER_ASSET = 1.5
OPERATION = 0.25  # one entry of one operation of a program
BRIDGE_PER_ASSET = 30  # a step under continuous monitoring
PATH_FUNCTION = 8  # one call of a contract's Python function, and again for each number of its memory

# One value of a control.
FORMULA = 8
FORMULA_PER_ASSET = 2
QUADRATURE_NODE = 0.7  # for each asset
HESTON_FORMULA = 150.0

# The learned control.
FRAME_PER_ROW = 5  # one input or covariance
FRAME_PER_ASSET = 2  # and again for each sum over the assets
UNIT = 1.2
UNIT_PER_ROW = 0.05
LEAST_NETWORK = 100  # one date of one path, under the smallest network
SWEEP = 2.4e6  # the fixed part of one step of a network's fit
JACOBIAN_ENTRY = 4  # one path and one weight
CURVATURE_ENTRY = 0.022  # one path and two weights
CHOLESKY_ENTRY = 0.02  # three weights

# The mesh and local regression.
PAIR = 0.25  # one point against one training path
PAIR_PER_ROW = 1 / 30  # and for each coordinate and each sum
AVERAGE = 60  # what surrounds the sums at one point
AVERAGING_DATE = 4e5  # the fixed part of training one date
SUMS_PER_TRAINING_PATH = 1.7  # its continuation value, and the mesh's average density
IN_THE_MONEY = 0.75  # the usual share of the paths at a date
NOT_RULED_OUT = 0.25  # and of those where a control does not rule exercise out

# Regression.
NEAR_THE_BOUNDARY = 0.2  # the usual share of the paths whose continuation value is needed at a date
COMPILED_TERM = 0.2
STEPWISE_TERM = 2
REGRESSION_ROW = 40
GRAM_ENTRY = 1 / 40
REGRESSION_DATE = 1e6  # the fixed part of one date's fit

# The Greeks, and comparisons.
GREEK = 12  # one derivative on one path
DIFFERENCE = 8  # of two values on one path


class Effort(NamedTuple):
    """What a policy takes to train and to test on one path: as `cost`, the paper's measure, and as work."""

    train_cost: float
    path_cost: float
    train_work: float
    path_work: float
    memory: float  # bytes, while training
