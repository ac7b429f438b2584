"""Ranks: how they were launched, the team that they form, and the routes between them."""
