"""From a file of each format to the cells of its table."""
