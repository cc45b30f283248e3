"""Every share and threshold that was chosen for `auto`, with its reason.

Lengths are in the unit cube. Constants that a phase takes from its paper stand by their equations.
"""

import math
from typing import NamedTuple

from gravitate._auto.interface import SearchContext


class Share(NamedTuple):
    """A part of the budget that is left, and a cap on it in evaluations for each variable."""

    part: float
    most_per_variable: float = math.inf

    def until(self, context: SearchContext) -> int:
        """Return the evaluation count at which it is used up."""
        cap = self.most_per_variable * context.dim
        return context.spent + int(min(self.part * context.remaining, cap))


# Sizes

#: Above this dimension no phase factorises a D x D matrix.
MAX_FULL_METRIC = 100
#: Differences and Brent-STEP hand out D x D batches, which above this take too much memory.
MAX_STENCIL_DIM = 2000

# Samples

#: The first sample only has to pick a fair start: 2 D points, within these limits,
SAMPLE_PER_VARIABLE, MIN_SAMPLE, MAX_FIRST_SAMPLE = 2, 8, 200
#: and at most one in this many of the budget.
BUDGETS_PER_SAMPLE = 3
#: Later samples are smaller, so that the run soon acts on a find.
MAX_SAMPLE = 100
#: The first CMA-ES starts at the mean of the best one in this many, which averages out ruggedness.
POINTS_PER_LEADER = 4
#: If many points are known, only this many of the best count for that.
MAX_LEADERS = 1250

# Discrete variables

#: A coordinate search may zigzag for long, so it leaves the real variables their turn.
COORDINATE_SEARCH_SHARE = Share(0.7)
#: Of a longer list of options it tries this many at a time.
COORDINATE_SEARCH_MAX_OPTIONS = 50
#: In CMA-ES this share of the points have a random choice, and chances move by at most the second.
STRAY_CHOICES, MAX_CHOICE_RATE = 0.1, 0.3
#: A population has gathered once this many generations have held no new point.
IDLE_GENERATIONS = 2
#: After this many known points in a row, the phases have nothing new to offer for now.
MAX_REPEATS_IN_A_ROW = 200

# Noise

#: Enough that even a noisy yes or no is unlikely to repeat by chance.
NOISE_REPEATS = 8
#: The first sample's share of the budget: its leaders' mean is a start that noise hardly moves.
NOISE_SAMPLE_SHARE = 0.017
#: The population is as large as leaves this many generations a variable to converge in.
NOISE_GENERATIONS = 17
#: The share of earlier generations that stays in the answer, and how far past the box it may lie.
NOISE_MEMORY, NOISE_PADDING = 0.6, 0.04
#: A limit is aimed at from this many standard deviations inside. At the second, the mean of the
#: final repeats is still all but sure to hold.
NOISE_MARGIN, NOISE_LEAST_MARGIN = 1.2, 0.6

# Finite differences

#: Steps for differences: one for exact objectives, one for those with a few digits, and the wide
#: one whose slope they must agree with, to within this range of ratios.
FINE, COARSE, WIDE = 1e-8, 1e-5, 1e-3
AGREEMENT = (0.7, 1.4)
#: Beyond this a difference says little of the slope, however rough the outputs are.
WIDEST_DIFFERENCE = 0.02
#: Forward differences mislead once moves are under this many of their steps.
CENTRAL_BELOW = 300
#: In SQP only the wide steps of rough outputs do, and that shows in a refusal at this many.
ROUGH_CENTRAL_BELOW = 3

# The line search

#: The first step and the longest cross much of the box, to step over small dips.
FIRST_STEP, LONGEST_STEP = 0.3, 0.5
#: A line search ends once a parabola promises less than this share of its gain, or after so many
#: trials without a gain and with one.
LINE_LEAST_REDUCTION, LINE_MAX_TRIALS, LINE_MAX_TRIALS_AFTER_GAIN = 0.03, 12, 7
#: It cannot slide along the edge of a region where points fail, so it gives up after this many.
MAX_BLOCKED = 3

# The trust region

#: Limits are aimed at from at least this far inside, which is well above the solver's tolerance.
LEAST_MARGIN = 1e-11
#: A step is taken if it gains this share of what it promised. So many may be refused in a row.
ACCEPTED, MAX_REFUSED = 0.01, 8
#: After a step that gains more than the first share of its prediction, the radius grows to this
#: many of its length. After one that gains less than the second, it shrinks to this much of it.
GOOD_RATIO, GROWTH, POOR_RATIO, SHRINKAGE = 0.5, 3, 0.2, 0.7
#: After a refusal it shrinks within these shares, as one value is weak evidence.
REFUSAL_SHRINKAGE = (0.2, 0.5)
#: A correction costs one evaluation and a gradient D. It is tried if the limits' curvature has cost
#: between these multiples of the prediction: less does not matter, and more is past mending.
MAX_CORRECTIONS, CORRECTED, OVERSHOOT = 3, (0.05, 30), 0.05
#: A model with this many times the curvature that a step shows is scaled down by as much.
OVERBENT = 10
#: A limit's weight in the merit function, in multipliers. Above 1, its minimum is feasible.
WEIGHT = 1.5
#: Against the objective's slope: the price of a limit that cannot hold, which puts feasibility
#: first, and the least weight of any, so that none is broken for free.
ELASTIC_PRICE, LEAST_WEIGHT = 100, 0.05
#: The slacks of such limits take at most this many matrix entries, so that memory stays linear.
MAX_SLACK_ENTRIES = 250_000
#: The share of a weight that outlives its multiplier, so that the merit function does not cycle.
WEIGHT_MEMORY = 0.3
#: The curvature that whole numbers start with, against that of real ones.
FLAT = 1e-3
#: Shorter steps often get round a failed point, so SQP bears this many, and two for each move.
MAX_BLOCKED_SQP = 12

# Fits

#: Two fine steps that agree to this share show that rounding does not matter.
FIT_STRAIGHT = 0.03
#: A short first step keeps a descent in the valley where it starts.
FIT_RADIUS = 0.1
#: Corrections are tried up to this count, while each promises this share of the step's gain.
MAX_FIT_CORRECTIONS, FIT_CORRECTION_GAIN = 3, 0.1
#: A step stops this share short of a bound that is further than the second. A term whose size is
#: 0 has no slopes, so a descent that lands there at once never learns where the term belongs.
FIT_STEP_BACK, FIT_NEAR_BOUND = 0.1, 1e-3
#: Added to J'J: to its unit diagonal against rounding, and for DAQP as a share of its largest.
FIT_RIDGE, FIT_QP_RIDGE = 1e-15, 1e-10
#: Under a robust loss, a residual's curvature counts as at least this share of its weight.
FIT_LEAST_CURVATURE = 0.5
#: Each parameter's difference is within these multiples of the step that the outputs call for.
FIT_STEP_SHARES = (1e-4, 10.0)
#: Where floats are denser, as near a bound of 0, the least of those shrinks by up to this factor.
FIT_FINEST = 1e-14
#: A descent that is behind ends once a step gains under this share of its cost, and of its lag.
FIT_SLOW, FIT_SLOW_AGAINST_LAG = 0.01, 0.1
#: One that leads has converged at this share.
FIT_CONVERGED = 1e-12
#: Fits are equally good if their residuals' norms agree to the differences' step, within these.
FIT_TIE = (1e-7, 1e-4)
#: The last differences are this much wider, to stand clear of rounding.
LAST_DIFFERENCE = 3
#: Descents find fits far sooner than populations do.
FIT_RESTARTS_SHARE = Share(0.9)
#: A restart takes the best of 1 to this many points a variable: on a plateau more pay.
FIT_SAMPLE_PER_VARIABLE = 10
#: This share of them keep some parameters of the best fit.
FIT_PARTIAL_STARTS = 0.6

# When a descent ends

#: Most of the budget, as a smooth problem is solved here. The caps stop one that only creeps.
DESCENT_SHARE = Share(0.7, 300)
RESTART_DESCENT_SHARE = Share(0.15, 300)
POLISH_SHARE = Share(0.3, 100)
#: A descent creeps once its steps are this many decades shorter than its model asks, as along a
#: kink. It then leaves the budget to the populations, if that is enough for them.
CREEPING = 1.2
#: Enough is this many evaluations for each variable, or this many in all.
ENOUGH_PER_VARIABLE = 200
ENOUGH_IN_ALL = 5000
#: A descent that gains less than this share of its value, and is not ahead, has found a known end.
SAME_OPTIMUM = 1e-5
#: Retuning ends once a step promises less than this share of the gap to the best value.
RETUNE_REDUCTION = 0.2
#: A line search is given up once it is behind the best by this many times its last four gains.
HOPELESS_DESCENT = 15
#: Any other phase is given up once it is behind by this many times its recent gain or its spread.
HOPELESS = 100
#: Values that agree to this share differ by rounding alone.
ROUNDING = 1e-14

# Restarts and hops

#: All restarts together, which leaves the populations nearly all of theirs.
RESTARTS_SHARE = Share(0.15)
#: Under limits or with choices they find optima far sooner than a population: the larger of these.
LONG_RESTARTS_SHARES = (Share(0.3), Share(0.9, 250))
#: Descents that travel less than this are on a rugged landscape, where restarts are in vain.
LEAST_TRAVEL = 0.1
#: After so many restarts in a row with no usable point, the populations find the way in sooner.
MAX_FAILED_RESTARTS = 10
#: Hops get this many evaluations for each that a descent has had, as no model foresees a switch.
HOPS_PER_DESCENT = 4
#: So many draws without a new neighbour mean that nearly all have been tried.
HOP_ATTEMPTS, HOPS_REMEMBERED = 20, 1000

# Brent-STEP

#: On a separable objective nothing else is needed.
BRENT_STEP_SHARE = Share(0.8)
#: With fewer evaluations a variable it cannot bracket the dips.
BRENT_STEP_LEAST_PER_VARIABLE = 15
#: Rounds without a gain, and in all, after which a missed dip is too narrow to hunt for.
BRENT_STEP_PATIENCE, BRENT_STEP_MAX_ROUNDS = 40, 300
#: The terms must add up to this share, which allows for rounding but for no real coupling.
SEPARABLE_WITHIN = 1e-6

# Populations under limits

#: The penalty for being one spread outside a limit, in spreads of the Lagrangian. More makes a
#: narrow valley of the limit, and less lets the population drift out.
PENALTY = 3
#: The multipliers move slowly, as one generation is a noisy sample.
MULTIPLIER_RATE = 0.05

# CMA-ES

#: A global search spans nearly all of the box within three sigma.
GLOBAL_SIGMA = 0.15
#: It takes all that is left, unless that is over this many evaluations a variable: enough to share.
CMA_ES_SHARES_ABOVE, CMA_ES_SHARE = 2500, Share(0.5)
#: It has a point for each this many evaluations left, times the root of D, so that it converges
#: as its share ends. That is at most `CMA_ES_MAX_GROWTH` times the usual count.
CMA_ES_PACE, CMA_ES_MAX_GROWTH = 38, 100
#: It learns C this much faster than Hansen's rate, up to the second: a run has few generations.
CMA_ES_HASTE, CMA_ES_MAX_RATE = 1.5, 0.85
#: With `patience`, a population must get this many generations before the run gives up on it.
GENERATIONS_IN_PATIENCE = 20
#: After this share of a budget it has drawn in too far to make use of a longer one.
NEARLY_DONE = 0.8
#: Iterations without a better median, beyond Hansen's 30 D / lambda.
CMA_ES_PATIENCE = 50
#: A sample up to this size is drawn in opposite pairs, whose noise cancels. A larger one is there
#: to see through ruggedness, which independent points do better.
CMA_ES_MAX_MIRRORED = 20
#: The root of C is taken anew once this share of C has been replaced.
CMA_ES_MAX_DRIFT = 0.06
#: Sigma shrinks by this when most points fail, to draw in on those that do not.
CMA_ES_RETREAT = 0.7
#: After a stalled descent, sigma is its last stride, kept local and above rounding.
FINISH_SHARE, FINISH_SIGMAS = Share(0.5, 200), (1e-8, 0.05)
#: That only pays with fewer evaluations a variable left than a global search would need.
FINISH_BELOW = 100
#: A starting point is a hint that the answer lies within a tenth of the box.
NEAR_X0_SHARE, NEAR_X0_SIGMA = Share(0.3), 0.03
#: Amid failed points a random start may find no value, so this share start at the best point.
STAY_AMID_FAILURES = 0.5

# The race between the populations

#: Each has a heat, which is a whole run in small. L-SHADE needs longer to show what it can do.
CMA_ES_HEAT = Share(0.04)
L_SHADE_HEAT = Share(0.08)
#: If its heat improves on all before it, L-SHADE gets this. Otherwise CMA-ES goes first.
L_SHADE_FINAL = Share(0.75)

# Single points

#: CMA-ES draws up to this many ahead.
CMA_ES_MAX_LOT = 32
#: A generation has at least this many points for each worker. With fewer, most would be stale.
GENERATION_PER_WORKER = 0.6
#: The quadratic's fit is cubic in its terms, of which this many variables have 500.
SURROGATE_MAX_DIM = 30
#: It takes the latest points: so many for each term, at least and at most, or for each worker.
SURROGATE_LEAST_PER_TERM, SURROGATE_PER_TERM, SURROGATE_PER_WORKER = 1.2, 2, 3
#: Trust in it falls to 0 as it leaves this share of the values' variance unexplained.
SURROGATE_MAX_UNEXPLAINED = 0.6
#: No curvature counts as less than the largest over the first, or than this share of the error.
SURROGATE_CONDITION, SURROGATE_DOUBT = 1e4, 0.5
#: Its minimum is sought within this many usual draws, and is near within the second.
SURROGATE_REACH, SURROGATE_NEAR = 2, 0.5
#: At full trust, the share of the way that the mean and the shape go, and by which sigma shrinks if
#: the minimum is near. More would leave the points in flight behind.
SURROGATE_MOVE, SURROGATE_RESHAPING, SURROGATE_SHRINKAGE = 0.3, 0.3, 0.25

# L-SHADE

#: It leaves a little for a polish, and only pays with this many evaluations a variable.
L_SHADE_SHARE, L_SHADE_LEAST_PER_VARIABLE = Share(0.9), 1000
#: On a separable objective its crossover pays with as few as this.
L_SHADE_LEAST_IF_SEPARABLE = 30
#: Its first population allows this many generations, within these sizes. It shrinks to the last.
L_SHADE_GENERATIONS, L_SHADE_SIZES, L_SHADE_LAST_SIZE = 300, (12, 1000), 5
#: The archive's size, in populations.
L_SHADE_ARCHIVE = 1.5
#: The share p that leads, at first, and its fall over the phase: from exploring to converging.
L_SHADE_FIRST_P, L_SHADE_P_FALL = 0.25, 0.15
#: Each frame of crossover keeps this share of the trials, so that its success is still measured.
L_SHADE_FRAME_SHARES = (0.1, 0.9)
#: The eigenvectors are taken anew once this share of the covariance has been replaced.
L_SHADE_MAX_DRIFT = 0.4
