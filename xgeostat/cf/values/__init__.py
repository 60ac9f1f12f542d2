"""What a dataset's numbers stand for."""
