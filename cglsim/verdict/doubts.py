"""The doubts that a run can raise."""

DOUBTS = {
    "initial_unresolved": "the grid does not resolve the initial state; use more points, or "
    "check that it fits the boundary conditions",
    "unresolved": "the grid does not resolve the solution; use more points",
    "boundary": "a pulse reaches the boundary; use a longer interval",
    "transient": "the transient has not ended; use a later end",
    "step": "half the step gives another result; use a shorter step",
    "wall_instability": "the differences at a wall have a growing mode; use `basis: chebyshev`",
}
