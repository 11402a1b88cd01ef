"""Steady states, spectra, periods and exponents. Nothing here knows a study or a file."""
