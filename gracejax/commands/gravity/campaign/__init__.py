"""`recover --period`: a series of solutions, each in a result folder of its own."""
