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
