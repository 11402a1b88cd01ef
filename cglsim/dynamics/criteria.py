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
