"""Simulated plants, and the policies that record offline data from them."""
