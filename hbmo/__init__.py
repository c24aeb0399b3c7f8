"""Honey-Bee Mating Optimisation, for any problem that evaluates a population at once."""
