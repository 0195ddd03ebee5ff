"""Connections, and everything that differs between SQLite and PostgreSQL in reading."""
