"""Steady and travelling states, and their spectra."""
