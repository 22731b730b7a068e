"""Steps every model and scheme along one Brownian tree, a tile of paths at a time."""
