"""Motions that do not come to rest: periodic orbits, tori and chaos."""
