"""The stages of the graph for very many observations, which `graph/partition.py` joins."""
