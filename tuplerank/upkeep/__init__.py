"""Keeping a snapshot in step with its database."""
