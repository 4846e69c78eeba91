"""The streamed driver, which takes one arc at a time on each worker and keeps the rest in a store."""
