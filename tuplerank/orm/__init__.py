"""Mapped classes and sessions."""
