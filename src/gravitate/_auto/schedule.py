"""The steps of a run, in their order. A step that does not apply to the problem is skipped."""

from enum import StrEnum


class Step(StrEnum):
    """A step of the schedule."""

    SAMPLE = "sample"
    MODELS = "models"
    NOISE_TEST = "noise-test"
    NOISY_CMA_ES = "noisy-cma-es"
    CHOICES = "choices"
    SMOOTHNESS = "smoothness"
    DESCENT = "descent"
    COORDINATE_SEARCH = "climb"
    BRENT_STEP = "brent-step"
    RESTART = "restart"
    RESTART_DESCENT = "restart-descent"
    HOP = "hop"
    RETUNE = "retune"
    NEAR_X0 = "near-x0"
    EARLY_L_SHADE = "early-l-shade"
    CMA_ES_HEAT = "cma-es-heat"
    L_SHADE_HEAT = "l-shade-heat"
    L_SHADE_FINAL = "l-shade-final"
    CMA_ES = "cma-es"
    L_SHADE = "l-shade"
    FINISH = "finish"
    POLISH = "polish"
    UNSEEN = "unseen"


#: After the first sample.
OPENING = (
    Step.MODELS,  # While they gain, unless the budget is large.
    Step.NOISE_TEST,  # With noisy=True.
    Step.NOISY_CMA_ES,  # If that finds noise. It runs to the end.
    Step.CHOICES,
    Step.SMOOTHNESS,
    Step.DESCENT,  # If the objective is smooth, or there are constraints.
    Step.COORDINATE_SEARCH,  # With discrete variables.
    Step.BRENT_STEP,  # If the objective is separable.
    Step.HOP,
    Step.RESTART,  # While descents travel far.
    Step.NEAR_X0,
    Step.EARLY_L_SHADE,  # If it is separable, or points have failed or broken `constraints`.
    Step.CMA_ES_HEAT,  # A race, if the budget is large: a short run of each population.
    Step.L_SHADE_HEAT,
)
#: Then, until the budget is spent.
CYCLE = (Step.CMA_ES, Step.L_SHADE)
#: A restart samples, descends from the best of its points, and comes round again.
RESTART = (Step.RESTART_DESCENT, Step.COORDINATE_SEARCH, Step.HOP, Step.RESTART)
#: Between restarts, a hop changes a few discrete variables of the best point and retunes the rest.
HOP = (Step.RETUNE, Step.COORDINATE_SEARCH, Step.HOP)
#: What follows a gain by each of these. One by a descent that stalls is followed by `FINISH`.
AFTER_A_GAIN = {
    Step.COORDINATE_SEARCH: (Step.POLISH,),
    Step.BRENT_STEP: (Step.POLISH,),
    Step.EARLY_L_SHADE: (Step.POLISH, Step.COORDINATE_SEARCH),
    Step.L_SHADE_HEAT: (Step.L_SHADE_FINAL,),  # It has won the race.
    Step.L_SHADE_FINAL: (Step.POLISH, Step.COORDINATE_SEARCH),
    Step.CMA_ES: (Step.POLISH, Step.COORDINATE_SEARCH),
    Step.L_SHADE: (Step.POLISH, Step.COORDINATE_SEARCH),
}
#: A short budget may have cut these off.
AFTER_AN_EXTENSION = (Step.DESCENT, Step.BRENT_STEP, Step.RESTART)
