"""Level-1 files: their headers and bodies, their archives, and orbits in other formats that stand for them."""
