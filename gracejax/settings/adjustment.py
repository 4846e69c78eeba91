"""Settings of any adjustment."""

from typing import Literal

from gracejax.settings.base import Options, setting


class AdjustmentOptions(Options):
    """How `gracejax.adjust` sets up and solves its equations."""

    approach: Literal["variational", "short-arc", "acceleration"] = setting(
        "variational", "Daily arcs; short arcs of range rates; or short arcs of range accelerations."
    )
    arc_length: float = setting(2100.0, "Seconds in a short arc; under half a revolution.", ge=600)
    iterations: int = setting(
        10,
        "Most Gauss-Newton iterations. 1 is one linearization and one accumulation, with no VCE.",
        ge=1,
        le=100,
    )
    outlier_threshold: float = setting(4.5, "Residuals beyond this many sigmas are down-weighted.", ge=1)
    design: Literal["band-limited", "full-rate"] = setting(
        "band-limited", "Where gravity partials are evaluated. full-rate is the slow reference."
    )
    solver: Literal["normals", "iterative"] = setting(
        "normals", "iterative forms no normal matrix, and takes its sigmas from the order-wise blocks."
    )
    precision: Literal["auto", "double", "mixed"] = setting(
        "auto",
        "mixed sums the normals in float32 and refines in float64. auto: where that is faster and safe.",
    )
