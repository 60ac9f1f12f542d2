"""Where a dataset's values lie."""
