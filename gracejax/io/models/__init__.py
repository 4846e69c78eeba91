"""The files of background models and of surface forces."""
