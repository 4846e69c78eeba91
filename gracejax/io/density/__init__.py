"""Air densities along a track."""
