"""Opening users' files."""
