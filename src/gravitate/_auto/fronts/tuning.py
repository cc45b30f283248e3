"""Every share and threshold that was chosen for the search for a front, with its reason.

Gains are in the objectives as scaled to the front, so that units do not matter.
"""

from gravitate._auto.tuning import Share

# The models

#: Their first sample is at most one in this many of the budget.
BUDGETS_PER_SAMPLE = 4
#: A batch is one in this many of the budget, which leaves workers something to share.
MODEL_ROUNDS = 25

# The population

#: It is as large as the result, within these sizes. Dominated points fill it up to the third.
LEAST_POPULATION, MOST_POPULATION, FILLED_TO = 50, 200, 12
#: Points with a worse trade-off than this would stretch the scales, and draw the search away.
#: A stricter one leaves gaps in a front's flat tails.
TRADE_OFF = 1e-4

# Operators

#: A generation is this part of the budget, within these sizes. Smaller ones cost too much time.
GENERATIONS, GENERATION_SIZES = 100, (30, 100)
#: Children that come back singly are merged once there is one for each worker, and this many.
LEAST_SINGLES = 8
#: A parent's mates are among this many of its nearest.
NEIGHBOURS = 8
#: The share of each operator's record that outlives a generation, and that of the points which
#: are shared out evenly: a jump to another part of the front pays seldom, but much.
MEMORY, EVEN_CHANCES = 0.8, 0.5
#: Along the front, this share of the points lie between two neighbours, and the rest beyond one.
BETWEEN = 0.6
#: This share of the differences are stretched by up to the second, to cross gaps in the front.
LONG_JUMPS, LONGEST_JUMP = 0.3, 100
#: This share of the changes of one variable go to those that vary along the front.
BY_SPREAD = 0.5

# Searches

#: The axes get this many rounds to show that their gains add up, given this budget a variable.
AXES_TRIAL_ROUNDS, AXES_LEAST_PER_VARIABLE = 4, 20
#: If they do, nothing finds the front sooner.
AXES_SHARE = Share(0.7, 120)
#: While this share of the axes show several dips, the sweep goes on without gains.
AXES_RUGGED = 0.3
#: The first descent has the longest way to go.
MIDDLE_SHARE, END_SHARE, GAP_SHARE = Share(0.3, 40), Share(0.15, 30), Share(0.1, 20)
#: The weight of the other objectives beside the one that is minimised, which breaks its ties.
OTHERS_WEIGHT = 1e-3
#: A descent ends once two moves together gain less than this.
SEARCH_GAIN = 1e-4
#: The steps that a line search tries at once: a batch costs more time than a point.
LINE_BATCH = 3
#: Searches and generations each get at least this share, so that their rates stay known.
LEAST_SEARCHED, LEAST_BRED = 0.03, 0.1
#: The weight of the latest in each one's rate. Searches are fewer.
SEARCH_RATE_WEIGHT, GENERATION_RATE_WEIGHT = 0.5, 0.3
#: Searches cost more time, so to get more they must gain this many times as much, and the second.
SEARCH_LEAD, LEAST_SEARCH_RATE = 4, 1e-6
#: The share of later searches that seek an end, and not a gap.
END_CHANCE = 0.15
#: While they do not lead, this share start at random, given this budget a variable: a part of the
#: front may lie in another valley. The share that then seek an end is the third.
RESTART_CHANCE, RESTART_LEAST_PER_VARIABLE, RESTART_END_CHANCE = 0.5, 50, 0.5
