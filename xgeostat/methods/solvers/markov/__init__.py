"""Kriging with a Markov field on a lattice, by sparse factorisation."""
