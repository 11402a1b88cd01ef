"""Examining a finished run: the measurements on which its verdict rests."""
