"""Sweeps over eps, their store, reports and figures."""
