"""The papers' suites: functions of the catalogue under each paper's numbers and boxes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gravitate._base.types import Array
from gravitate.problems._fixed import hartmann_6
from gravitate.problems._problem import CATALOGUE, Definition, affine
from gravitate.problems._scalable import SCHWEFEL_LEAST, schwefel_2_26


def _use(name: str, **changes: Any) -> Definition:
    return replace(CATALOGUE[name], **changes)


def _plain(names: str) -> list[Definition]:
    return [CATALOGUE[name] for name in names.split()]


def _offset(name: str, offset: float, bias: float = -80.0, **changes: Any) -> Definition:
    """function(x + offset) + bias, for a function whose minimum is 0 on the diagonal."""
    base: Any = CATALOGUE[name]
    function = partial(affine, base.function, offset=offset, bias=bias)
    return _use(name, function=function, solution=base.solution - offset, optimum=bias, **changes)


_GU = [
    *_plain("sphere schwefel_2_22 schwefel_1_2 rosenbrock schwefel_2_26 griewank"),
    *_plain("penalized_1 penalized_2"),
    _use("foxholes", box=65.53),
    _use("kowalik"),
    _use("goldstein_price", box=5),
    _use("hartmann_6_gu"),
]

_BANSAL = [
    _use("sphere", box=5.12),
    _use("quartic"),
    _use("ackley", box=30),
    *_plain("alpine exponential brown schwefel_2_22"),
    _use("sum_squares", box=5.12),
    *_plain("different_powers step rotated_ellipsoid levy_montalvo_2 beale colville branin"),
    _use("tripod", acceptable_error=1e-6),  # Printed as 1e-4; its mean errors imply this.
    _offset("sphere", 0, -450, usual_dim=10, shift=17),
    _offset("schwefel_1_2", 0, -450, usual_dim=10, shift=18),
    _use("gear_train", acceptable_error=1e-15),
    _use("six_hump_camel", box=5),
    _use("easom", acceptable_error=1e-13),
    _use("hosaki"),
    _use("mccormick", box=[(-1.5, 4), (-3, 3)], acceptable_error=1e-4),
]

_BANSAL_SHIFTED = [
    _offset("sphere", 40),
    _offset("schwefel_2_22", 7),
    _offset("schwefel_1_2", 60),
    _offset("schwefel_2_21", 60),
    _offset("sphere", 60.5),  # The step function without its floor, as the results imply.
    _use(
        "schwefel_2_26",
        function=partial(affine, schwefel_2_26, offset=300),
        solution=417.06591,
        optimum=lambda dim: float(schwefel_2_26(np.full((1, dim), 717.0659097))[0]),
    ),
    _offset("rastrigin", 2),
    _offset("ackley", 20),
    _offset("griewank", 400),
    _offset("penalized_1", 30),
    _offset("penalized_2", 30),
]


def _schwefel_from_zero(x: Array) -> Any:
    return schwefel_2_26(x) + 418.9829 * x.shape[1]


_GILADI = [
    _use("ackley", box=32.768),
    *_plain("bukin_6 cross_in_tray drop_wave eggholder gramacy_lee griewank holder_table"),
    *_plain("langermann levy"),
    _use("levy_13", solution=[1, 1]),
    *_plain("rastrigin schaffer_2 schaffer_4"),
    _use(
        "schwefel_2_26",
        function=_schwefel_from_zero,
        optimum=lambda dim: (418.9829 + SCHWEFEL_LEAST) * dim,
    ),
    *_plain("shubert bohachevsky perm_0 rotated_ellipsoid"),
    _use("sphere", box=5.12),
    *_plain("different_powers sum_squares trid booth matyas mccormick power_sum zakharov"),
    *_plain("three_hump_camel six_hump_camel dixon_price"),
    _use("rosenbrock", box=(-5, 10)),
    *_plain("foxholes easom michalewicz beale branin colville forrester goldstein_price"),
    *_plain("hartmann_3 hartmann_4"),
    _use(  # The rescaled form (H - 2.58) / 1.94, to which the paper's results belong.
        "hartmann_6",
        function=partial(affine, hartmann_6, bias=-2.58 / 1.94, gain=1 / 1.94),
        optimum=(-3.322368011415515 - 2.58) / 1.94,
    ),
    *_plain("perm powell shekel styblinski_tang"),
]

PAPER_SUITES = {
    "gu2013": _GU,
    "bansal2018": [
        replace(each, acceptable_error=each.acceptable_error or 1e-5) for each in _BANSAL
    ],
    "bansal2018-shifted": _BANSAL_SHIFTED,
    "zhang2018": [_use(name, acceptable_error=0.01) for name in CATALOGUE][:13],
    "giladi2020": [replace(each, usual_dim=10) for each in _GILADI],
}
