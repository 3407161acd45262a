"""Solver studies: run backends side by side, judge them by one certificate, and report."""

from etpmodel.study.comparison import Comparison
from etpmodel.study.running import compare
from etpmodel.study.trial import Trial
from etpmodel.study.variants import Variant

__all__ = ["Comparison", "Trial", "Variant", "compare"]
