"""The mathematics of remaining useful life (RUL), free of I/O, clocks and global random state."""
