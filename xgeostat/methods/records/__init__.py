"""Learning from the record of a series, and filling its gaps with what was learnt."""
