"""The thresholds that can change what is claimed about a run. Each stands once, with its meaning.

Those that a user may set are in the sections `regimes` and `trust`.
"""

# The features of the samples

# A window with fewer samples than this shows no trend, and is too short.
FEWEST_SAMPLES = 4
# Over fewer time scales of the gain and the nonlinearity than this, anything looks stationary.
FEWEST_TIME_SCALES = 2
# The mass and the peak have arrived once they stay within this fraction of their last values.
ARRIVED = 1e-3
# A contrast 1 − min|u| / max|u| below this is round-off.
EXACTLY_FLAT = 1e-10
# As a pulse passes between the nodes, its peak may vary by this fraction although it is steady.
RIPPLE_OF_A_PEAK = 0.05
# An oscillation is sustained if it keeps this fraction of its range over half of the window.
SUSTAINED = 0.7
# So is one in which the mass varies by this fraction, since it may be irregular.
LARGE_OSCILLATION = 0.1

# The doubts. Those of the step error were calibrated on random runs: see docs/accuracy.md.

# An extended state occupies more than this fraction of its domain, even between walls.
FILLED = 0.9
# On a ring where |u| stays above this fraction of its peak everywhere, no pulse is left.
NO_GAP = 0.3
# Before the window, a spectral tail may be this many times larger if diffusion has smoothed it.
LEEWAY_OF_THE_PAST = 3
# The grid may miss this many times more of a term than of the state, which smooths the term.
LEEWAY_OF_A_TERM = 10
# The largest error of the finite differences is this many times their mean error over the modes.
WORST_OVER_MEAN_ERROR = 5
# The separation of nearby states is taken to amplify a step error by at most exp of this.
MOST_AMPLIFICATION = 4
# After this many Lyapunov times, only the statistics of a chaotic run can be right.
PREDICTABILITY_HORIZON = 12
# In single precision, an error below this for each step may be round-off.
SINGLE_ROUND_OFF = 1e-6

# Equilibria

# An equilibrium further than this fraction of max|u| from a run's state says nothing about the run.
EQUILIBRIUM_REACH = 0.3
# A symmetry that moves a state less than this, beyond what the others do, does not count for it.
DEGENERATE_SYMMETRY = 1e-6
# A field or a ripple that Newton's method has shrunk to this fraction is tried as exactly 0.
VANISHED = 1e-6
# An eigenvalue has converged once its error is below this fraction of the equation's rates.
CONVERGED_EIGENVALUE = 1e-7
# A growth rate of 0 shows a neutral state only if its error is below this fraction of those rates.
NEUTRAL_WITHIN = 0.02


def is_hidden_by_round_off(growth_rate: float, move: float, rate: float) -> bool:
    """Round-off hides a growth rate that it moves visibly, against itself and the other rates."""
    return bool(move > 1e-2 * abs(growth_rate) and move > 1e-4 * rate)


# The properties of the equation

# F is the same at two times if it differs by less than this fraction of its size.
SAME_DRIVE = 1e-12
# An equation keeps the mass if Re ∫ū·F is below this fraction of ∫|ū·F|.
KEPT_MASS = 1e-9
# Two waves are damped alike if their growth rates differ by less than this fraction of |F′|.
SAME_DAMPING = 1e-7
