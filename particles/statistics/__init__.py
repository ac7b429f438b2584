"""Profiles, distributions, concentrations and crossings, gathered while a run goes."""
