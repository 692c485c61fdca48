"""Hawkes processes: events in time, each of which makes further events more likely for a while."""

from femcount.hawkes.api import fit
from femcount.hawkes.result import HawkesFit
from femcount.hawkes.simulation import simulate_events

__all__ = ["HawkesFit", "fit", "simulate_events"]
