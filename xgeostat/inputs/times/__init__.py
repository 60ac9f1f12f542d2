"""Reading what belongs to the steps: their times, groups and moving positions."""
