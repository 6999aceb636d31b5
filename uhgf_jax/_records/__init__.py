"""Saving results as versioned JSON, and loading them again."""
