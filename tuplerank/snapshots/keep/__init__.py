"""The fourth stage: storing a base on this host, and publishing it in the database for others."""
