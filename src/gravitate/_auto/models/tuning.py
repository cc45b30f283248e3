"""The constants that several parts of the models share, or that others read."""

#: The models may propose this many points for each variable.
POINTS_PER_VARIABLE = 60
#: Beyond this many variables the models have too few points to learn from.
MAX_DIM = 100
#: A global model has at most this many points, as its fit is cubic in them.
MAX_POINTS = 150
#: A value is taken for a penalty if its gap above the best is this many times an ordinary one.
PENALTY_GAP = 1e5
#: The best few of the candidates for a step, which are refined.
ELITE = 5
