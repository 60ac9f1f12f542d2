"""Models that change from place to place."""
