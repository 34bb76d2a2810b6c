"""What passes between walks, statistics and files: a plan, each seed's sums, and a run of them."""

from mcfqmc.records.plan import (
    AnyTrial,
    Exponents,
    Feature,
    Guiding,
    Plan,
    Sampling,
    SolvedTrial,
    Stars,
    Structure,
    Sums,
    Threshold,
    Trial,
    Unbound,
    Words,
    same_record,
)
from mcfqmc.records.samples import Part, Run, Sample, WalkerSets

__all__ = [
    "AnyTrial",
    "Exponents",
    "Feature",
    "Guiding",
    "Part",
    "Plan",
    "Run",
    "Sample",
    "Sampling",
    "SolvedTrial",
    "Stars",
    "Structure",
    "Sums",
    "Threshold",
    "Trial",
    "Unbound",
    "WalkerSets",
    "Words",
    "same_record",
]
