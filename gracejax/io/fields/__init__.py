"""Gravity fields, and what turns a series of them into mass change."""
