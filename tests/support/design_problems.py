"""Published test problems, as calls for `hbmo.minimize` or SciPy's `differential_evolution`."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, rosen


class Design(NamedTuple):
    call: dict
    good_enough: float
    """The best known value, rounded up in its last published digit."""

    def is_solved_by(self, result):
        """Judged from x alone."""
        x, call = result.x, self.call
        whole = x[np.array(call.get("integrality", [False] * len(x)))]
        feasible = "constraints" not in call or max(call["constraints"].fun(x)) <= 0
        return feasible and (whole % 1 == 0).all() and call["func"](x) <= self.good_enough


def _design(good_enough, func, bounds, limits=None, integers=()):
    call = {"func": func, "bounds": bounds}
    if limits:
        call["constraints"] = NonlinearConstraint(limits, -np.inf, 0)
    if integers:
        call["integrality"] = [place in integers for place in range(len(bounds))]
    return Design(call, good_enough)


def shifted_rosenbrock(x):
    return rosen(x - np.linspace(-2.3, 1.7, 10))


def vessel_cost(x):
    shell, head, radius, length = 0.0625 * x[0], 0.0625 * x[1], x[2], x[3]
    return (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )


def vessel_limits(x):
    shell, head, radius, length = 0.0625 * x[0], 0.0625 * x[1], x[2], x[3]
    volume = np.pi * radius**2 * length + 4 / 3 * np.pi * radius**3
    return [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]


def reducer_weight(x):
    width, module, teeth, l1, l2, d1, d2 = x
    return (
        0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * width * (d1**2 + d2**2)
        + 7.4777 * (d1**3 + d2**3)
        + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    )


def reducer_limits(x):
    width, module, teeth, l1, l2, d1, d2 = x
    pitch = module * teeth
    ratios = [
        27 / (width * module * pitch),
        397.5 / (width * pitch**2),
        1.93 * l1**3 / (pitch * d1**4),
        1.93 * l2**3 / (pitch * d2**4),
        np.sqrt((745 * l1 / pitch) ** 2 + 16.9e6) / (110 * d1**3),
        np.sqrt((745 * l2 / pitch) ** 2 + 157.5e6) / (85 * d2**3),
        pitch / 40,
        5 * module / width,
        width / (12 * module),
        (1.5 * d1 + 1.9) / l1,
        (1.1 * d2 + 1.9) / l2,
    ]
    return np.array(ratios) - 1


def gear_error(x):
    return (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2


def beam_cost(x):
    weld, length, height, width = x
    return 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)


def beam_limits(x):
    weld, length, height, width = x
    load, reach, young, rigidity = 6000, 14, 30e6, 12e6
    radius = np.hypot(length, weld + height) / 2
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (np.sqrt(2) * weld * length)
    torsion = load * (reach + length / 2) * radius / inertia
    shear = np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * young * height * width**3 / (6 * reach**2)
    buckling *= 1 - height / (2 * reach) * np.sqrt(young / (4 * rigidity))
    return [
        shear - 13_600,
        6 * load * reach / (width * height**2) - 30_000,
        weld - width,
        0.10471 * weld**2 + 0.04811 * height * width * (14 + length) - 5,
        0.125 - weld,
        4 * load * reach**3 / (young * height**3 * width) - 0.25,
        load - buckling,
    ]


def spring_weight(x):
    wire, coil, turns = x
    return (turns + 2) * coil * wire**2


def spring_limits(x):
    wire, coil, turns = x
    with np.errstate(divide="ignore"):
        shear = (4 * coil**2 - wire * coil) / (12_566 * wire**3 * (coil - wire))
    return [
        1 - coil**3 * turns / (71_785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


_REDUCER_BOUNDS = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
DESIGNS = {
    "shifted Rosenbrock": _design(1e-6, shifted_rosenbrock, [(-5, 5)] * 10),
    "pressure vessel": _design(
        6059.715, vessel_cost, [(1, 99)] * 2 + [(10, 200)] * 2, vessel_limits, (0, 1)
    ),
    "speed reducer": _design(2994.472, reducer_weight, _REDUCER_BOUNDS, reducer_limits, (2,)),
    "gear train": _design(2.701e-12, gear_error, [(12, 60)] * 4, integers=range(4)),
    "welded beam": _design(
        1.724853, beam_cost, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], beam_limits
    ),
    "spring": _design(0.01266524, spring_weight, [(0.05, 2), (0.25, 1.3), (2, 15)], spring_limits),
}
