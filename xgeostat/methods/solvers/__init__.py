"""The ways to solve a kriging system."""
