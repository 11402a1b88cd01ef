"""Splitting into three terms: linear, cubic, and the rest, which in the paper is the quintic one.

The cubic and the quintic flow are each known exactly, though their sum's is not.
"""

from cglsim.methods.registry import State, System, method

_SOURCE = "Caliari and Cassini (2024), section 4.3"


def _three_term_steps(s: System, u: State, tau: float, count: int) -> State:
    h = tau / count
    u = s.phi(h / 2, u, 0, part="rest")
    for k in range(1, count + 1):
        u = s.linear_flow(h, s.phi(h / 2, u, (k - 1) * h, part="cubic"))
        u = s.phi(h / 2, u, k * h, part="cubic")
        u = s.phi(h if k < count else h / 2, u, k * h, part="rest")
    return u


@method(order=2, work=2, source=_SOURCE)
def strang_3t(s: System, u: State, tau: float) -> State:
    return _three_term_steps(s, u, tau, 1)


@method(order=4, work=5.5, source=_SOURCE)
def split4_3t(s: System, u: State, tau: float) -> State:
    return 4 / 3 * _three_term_steps(s, u, tau, 2) - 1 / 3 * _three_term_steps(s, u, tau, 1)
