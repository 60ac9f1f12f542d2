"""One plan for each kind of kriging."""
