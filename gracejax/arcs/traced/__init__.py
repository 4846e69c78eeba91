"""The traced driver: a whole adjustment as one pure function, for `jit`, `vmap` and `grad`."""
