"""Telling a broken sensor from a changed world, by the past alone."""

from stforecast.faults._detector import FaultDetector
from stforecast.faults._kinds import Faults
from stforecast.faults._watch import Watch

__all__ = ["FaultDetector"]
