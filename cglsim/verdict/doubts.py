"""The doubts that a run can raise. A verdict adds its own number and remedy to each."""

DOUBTS = {
    "step": "the steps are too long",
    "unresolved": "the grid does not resolve the solution",
    "initial_unresolved": "the grid does not resolve the initial state",
    "term_unresolved": "the grid does not resolve the potential, the forcing or a term",
    "wall_instability": "the differences at a wall have a growing mode",
    "round_off": "the gain has amplified round-off where the state was 0",
    "boundary": "a pulse feels a wall, or its own tail",
    "unstable": "the state is unstable, and any disturbance would make it leave",
    "transient": "the transient has not ended",
    "conservative": "the equation loses nothing, so the run need never settle",
    "unclassified": "the evidence names no regime",
}
