"""Studies whose right answers are known, from a closed form or from an independent program."""

from tests.support import axis

RING = [axis(512, interval=(0, 200))]
QUINTIC_PULSE = {"alpha1": 0.08, "beta1": 0.5, "alpha2": -0.1, "alpha3": 0.5, "beta3": 1}
QUINTIC_PULSE |= {"alpha4": -0.1, "beta4": -0.1}


def study(equation, domain, start, end, step, noise=0, **more):
    initial = {"expression": start} | ({"noise": {"amplitude": noise}} if noise else {})
    time = {"end": end, "step": step}
    return {"equation": equation, "domain": domain, "initial": initial, "time": time} | more


def soliton(end=400, points=512, reach=20, step=0.01, **changes):
    domain = [axis(points, interval=(-reach, reach))]
    return study(QUINTIC_PULSE | changes, domain, "2*sech(x)", end, step)


def cavity(forcing=3.5, end=60):
    equation = {"alpha2": -1, "beta1": 1, "beta3": 1, "potential": "-10j", "forcing": forcing}
    start = "0.04 - 0.35j + sqrt(20)*sech(sqrt(10)*x)*exp(0.6j)"
    return study(equation, [axis(384, interval=(-10, 10))], start, end, 0.002)


def spiral(points, end=300):
    domain = [axis(points, "neumann", (-points / 4, points / 4))] * 2
    return study({"b": 0, "c": 1}, domain, "tanh(hypot(x, y))*exp(1j*atan2(y, x))", end, 0.1)
