"""Draw the README's picture: what each transformation closes of the gap on a standard QP."""

from pathlib import Path

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts import plots

NAMES = ["odd_cycle", "rlt", "star_envelope", "msc", "sdp", "strengthen"]

model = qpcuts.generators.triangular_standard_qp(30, (-10, 0, 10), "positive")
qpcuts.compare(model, NAMES)  # Loads the kernels, which would count in the times.
axes = plots.gap_closed(qpcuts.compare(model, NAMES))
axes.figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
