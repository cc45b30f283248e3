"""Every constant that was chosen for the models, with its reason. Lengths are in the unit cube."""

# How long the models run

#: They may propose this many points for each variable, within these counts of variables.
POINTS_PER_VARIABLE = 60
PLANNED_VARIABLES = (4, 20)
#: Each model beyond the first, such as that of a limit, adds this share to the cost of a point.
COST_OF_A_MODEL = 0.2
#: What `constraints` add, by their projections, and noise, by its larger fits.
COST_OF_CONSTRAINTS = 1.0
COST_OF_NOISE = 0.5
#: The allowance falls to nothing at this budget, as the function is then likely to be cheap.
CHEAP_BUDGET = 5000
#: For a front without noise it does so here, where descents and the population do better.
AMPLE_FOR_A_FRONT = 1000
#: Beyond this many variables the models have too few points to learn from.
MAX_DIM = 100
#: They need this many rounds of points. With more workers than that allows, a population does more.
LEAST_ROUNDS = 4
#: They hand over once the evaluations since their last gain, times the evaluations that are left,
#: reach this. Both are counted for each variable, so the wait is long if little is left. It
#: grows with the root of the count of points that are out at once, as each of those gains less.
PATIENCE = 300
#: They also hand over after this many rounds of nothing but repeats, as the space is then used up.
MAX_REPEATS = 20
#: A gain counts as progress if it is this share of the gap from the best point to the next few.
PROGRESS = 0.1
#: For a front it is this much hypervolume for each evaluation, with the front spanning 0 to 1.
FRONT_PROGRESS = 1e-3

# The training data

#: Until this many trials have values, points are drawn at random.
LEAST_POINTS = 3
#: A global model has at most this many points, as its fit is cubic in them. Under noise, where
#: every measurement helps, it has more.
MAX_POINTS = 150
MAX_NOISY_POINTS = 300
#: The models choose among at most this many trials, which bounds the cost of a long table.
MAX_TRIALS = 600
#: Points that are closer than this tell a global model nothing more than the better of them.
CROWDED = 1e-3
#: At most this many limits get a model. The last stands for all that are left.
MAX_LIMITS = 10
#: A value is taken for a penalty if its gap above the best is this many times an ordinary one.
PENALTY_GAP = 1e5

# The global model

#: The priors of the logarithms of its parameters, each a mean and a standard deviation. The length
#: scale is that for one variable, and grows with the root of their count.
LENGTH_PRIOR = (-1.2, 1.5)
#: One variable's length scale differs from their mean by this deviation.
LENGTH_SPREAD = 0.5
TREND_PRIOR = (-1.0, 2.0)
#: Two options of a choice are as far apart as two random values of a real variable.
OPTION_DISTANCE = 0.4
#: Even an exact function gets a little noise, which absorbs kinks and ripples.
EXACT_NOISE_PRIOR = (-11.0, 3.0)
NOISE_PRIOR = (-5.5, 2.0)
#: The steps of L-BFGS-B for the first fit, and for one that starts from the last.
FIRST_FIT_STEPS = 15
FIT_STEPS = 8
#: The parameters are fitted anew when the trials have grown by this factor.
REFIT_GROWTH = 1.08
#: The offsets of the logarithmic warps, in units of the median gap from the best value, from the
#: worst value, and from a limit.
OFFSETS_FROM_BEST = (1.0, 0.1, 0.01)
OFFSETS_FROM_WORST = (1.0, 0.1)
OFFSETS_FROM_LIMIT = (1.0, 0.1)
#: An objective of a front is warped only if a value lies this many ordinary gaps above its best.
#: It then stays straight for one of these counts of such gaps.
HUGE_GAP = 5
WIDTHS_FOR_A_FRONT = (1.0, 0.2)
#: The median gap would be too small, as many trials may lie at the end of the front.
ORDINARY_QUANTILE = 0.7

# The global step

#: It scores this many points from all over the box, and this many near the leaders.
FAR_CANDIDATES = 300
NEAR_CANDIDATES = 150
#: It then refines the best few in so many rounds of so many points, each on a smaller scale.
ELITE = 5
GLOBAL_ROUNDS = 5
ROUND_SIZE = 60
ROUND_SHRINKAGE = 0.4
#: It looks for gains beyond this share of the values' deviation, as local steps find the rest.
LEAST_GAIN = 0.03
#: Under noise, points that are spread round the optimum locate it best, so doubt counts more.
NOISY_DOUBT = 2.0
#: Up to this many evaluations, a model of them all gives a better answer than CMA-ES's mean.
MODEL_ANSWERS_BELOW = 400
#: The answer under noise has the least mean plus this many deviations, and meets each limit by the
#: second count of them.
CAUTION = 0.5
LIMIT_CAUTION = 2.0
#: Points that are out at once differ by this much, or by this share of the distance from the best
#: point to the next few, if that is less.
SEPARATION = 0.01
SEPARATION_SHARE = 0.1
#: A front's reference point lies midway between its worst values and those of all the trials, and
#: this share of their spread further on. A nearer one leaves the front's ends unexplored.
REFERENCE_MARGIN = 0.2
#: The expected hypervolume is taken over a front of at most this many points, by count of
#: objectives. The count of boxes grows steeply with both.
MAX_FRONT = {2: 60, 3: 40, 4: 20, 5: 12}

# The local step

#: Against global steps, the odds of a local one at the start and at the end, if both succeed
#: equally often. The end is that of the budget, or at this many evaluations for each variable.
FIRST_ODDS = 0.05
LAST_ODDS = 4.0
HORIZON = 30
#: The odds are multiplied by the ratio of the two rates of success, to this power.
GREED = 1.5
#: A step is a full success if it gains this share of the gap from the best point to the next few.
FULL_SUCCESS = 0.5
#: The weight of the latest step in a rate of success, and a rate that keeps both kinds in use.
SUCCESS_WEIGHT = 0.2
LEAST_SUCCESS = 0.05
#: Its model has this many points for each term of a quadratic and a few more, up to the last.
POINTS_PER_TERM = 1.25
SPARE_POINTS = 6
MAX_LOCAL_POINTS = 120
#: The remainder's standard deviation is the distance to this power: 3 if the output is smooth, and
#: less to allow for kinks. The second is how fast its correlation falls between two points.
REMAINDER_POWER = 2.5
REMAINDER_ROUGHNESS = 3.0
#: The updates of the model's variances.
VARIANCE_UPDATES = 8
#: The trust region's first radius, and the one at which the search has converged.
FIRST_RADIUS = 0.08
LEAST_RADIUS = 1e-10
#: A step has between these many radii. Shorter ones would crowd the points, and blur the curvature.
SHORTEST_STEP = 0.1
LONGEST_STEP = 1.25
#: After a step that gains this share of its prediction, the radius is this many of its length.
GOOD_RATIO = 0.5
GROWTH = 2.5
#: The radius shrinks by this in as many failed steps as the root of the count of variables.
SHRINKAGE = 0.6
#: With n points out at once, each has n to this power of the effect on the radius.
SHARED_EFFECT = -0.7
#: The region's shape moves towards the Hessian's by this power, up to these ratios of the
#: curvatures in one step, and of its axes in all.
RESHAPING = 0.7
MAX_STEP_CONDITION = 300
MAX_AXIS_RATIO = 1000
#: Doubt counts a little less than the model says, as the global steps explore.
LOCAL_DOUBT = 0.8
#: A step aims to meet each limit by this many deviations.
LIMIT_MARGIN = 0.3
#: It scores this many random steps, as many near Newton's steps, and refines in so many rounds.
RANDOM_STEPS = 40
LOCAL_ROUNDS = 2
