"""Scoring a ranking on examples, and fitting the rates to them."""
