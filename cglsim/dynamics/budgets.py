"""The limits on work. Running out of one gives `unknown` or `unconfirmed`, and never a claim."""

# Equilibria

# Newton's method takes at most this many Jacobian–vector products from a run's state.
NEWTON_PRODUCTS = 3000
# It takes at most this many from a guess that a user gave.
STEADY_STATE_PRODUCTS = 20_000
# Arnoldi's method takes at most this many for a spectrum, unless its caller allows fewer.
SPECTRUM_PRODUCTS = 200_000
# No more eigenvalues than these are stored, or counted as growing.
MOST_EIGENVALUES = 96


def largest_matrix(dimensions: int) -> int:
    """In 1D a pulse's eigenvalues lie beside a dense band, where Arnoldi's method is slow."""
    return 4200 if dimensions == 1 else 1400


# The period of a drive

# The most oscillations of a drive that one period may hold.
DRIVE_CYCLES = 4096
# The most periods of the sampled formulas that are tried on the operator.
DRIVE_CANDIDATES = 8
