"""Values whose positions stand elsewhere: in a station list, or in the header rows of a wide table."""
