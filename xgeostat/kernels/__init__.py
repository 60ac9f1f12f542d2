"""Compiled loops. They are serial, release the GIL and trust their input."""
