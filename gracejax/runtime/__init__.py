"""Where and how the work runs: devices, compilation, transformations, batches and workers."""
