"""Mission design: the errors from noise, aliasing and drag; sweeps and optimization; noise budgets."""

from gracejax.design.aliasing import ReducedScaleSolution, reduced_scale_recovery
from gracejax.design.budgets import AccelerometerBudget, Bathtub, LaserBudget
from gracejax.design.drag import DragBudget
from gracejax.design.errors_by_order import FormalErrors, basin_weights
from gracejax.design.feasibility import Status
from gracejax.design.member import Member
from gracejax.design.mission import Mission
from gracejax.design.optimization import Optimum, optimize
from gracejax.design.propagation_of_errors import quick_look
from gracejax.design.sweeps import Sweep, sweep

__all__ = [
    "AccelerometerBudget",
    "Bathtub",
    "DragBudget",
    "FormalErrors",
    "LaserBudget",
    "Member",
    "Mission",
    "Optimum",
    "ReducedScaleSolution",
    "Status",
    "Sweep",
    "basin_weights",
    "optimize",
    "quick_look",
    "reduced_scale_recovery",
    "sweep",
]
