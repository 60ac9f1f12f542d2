"""What builds the graph of each kind of kriging, and the choice among them."""
