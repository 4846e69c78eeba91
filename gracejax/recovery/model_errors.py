"""The errors of the background models that a recovery estimates, and when.

Unless the options name them, they are taken up only if the residuals depart from the stated noise. So data without
such errors get the plain solution.
"""

from dataclasses import dataclass

from gracejax.arcs.streamed.run_state import ModelErrors
from gracejax.forces import Force, ShortPeriodGravity, ShortPeriodProcess
from gracejax.frames import EarthRotation, environment_at
from gracejax.recovery.tide_corrections import named_waves, tide_harmonics
from gracejax.recovery.unknowns import POSITION, RANGE_RATE
from gracejax.settings import RecoveryOptions

# The errors of a model grow with the wave. These are the amplitudes of the equilibrium tide, relative to that of M2.
_MAIN_WAVES = {"M2": 1.0, "S2": 0.47, "K1": 0.58, "O1": 0.41}
# In fewer days, errors of the tides cannot be told from short-period gravity, which then stands for both.
_LEAST_DAYS = 3
_DEGREE = 20  # of both, unless the options give another; the shape of the noise takes up what lies above
_NAMED_WAVES_DEGREE = 10
_LEAST_ITERATIONS = 8


@dataclass(frozen=True)
class ErrorChoice:
    """The short-period gravity and the tide corrections that the options ask for, or allow."""

    options: RecoveryOptions
    short_period_degree: int
    """Zero for none."""
    waves: tuple[str, ...]
    tide_degree: int
    obstacle: str | None
    """Why none are estimated that the options do not name, if there is such a reason."""

    @classmethod
    def of(cls, options: RecoveryOptions) -> "ErrorChoice":
        obstacles = {
            f"the approach is {options.approach}": options.approach != "variational",
            "the solver is iterative": options.solver != "normals",
            f"under {_LEAST_ITERATIONS} iterations are allowed": options.iterations < _LEAST_ITERATIONS,
            "the field ends below degree 2": options.max_degree < 2,
        }
        obstacle = next((cause for cause, applies in obstacles.items() if applies), None)
        usual_degree = min(options.max_degree, _DEGREE)
        short_period_degree = options.short_period_degree
        if short_period_degree is None:
            short_period_degree = 0 if obstacle else usual_degree
        if options.tide_corrections is None:
            waves = () if obstacle else tuple(_MAIN_WAVES)
            tide_degree = usual_degree
        else:
            waves = named_waves(options.tide_corrections)
            tide_degree = _NAMED_WAVES_DEGREE
        return cls(
            options, short_period_degree, waves, options.tide_correction_degree or tide_degree, obstacle
        )

    def short_period(self) -> list[Force]:
        """The short-period gravity, if any, with the prior that is stated or from which its estimation starts."""
        options = self.options
        if not self.short_period_degree:
            return []
        process = ShortPeriodProcess(
            options.short_period_level or ShortPeriodProcess().level,
            options.short_period_slope,
            self.short_period_degree,
            options.short_period_time,
        )
        is_estimated = options.short_period_level is None
        return [ShortPeriodGravity(process, interval=options.short_period_interval, estimated=is_estimated)]

    def tides(self, epoch: int, rotation: EarthRotation | None) -> list[Force]:
        """The tide corrections, if any. Their time counts from the GPS second `epoch`."""
        if not self.waves:
            return []
        shares = _MAIN_WAVES if self.options.tide_corrections is None else dict.fromkeys(self.waves, 1.0)
        return [tide_harmonics(shares, self.tide_degree, environment_at(epoch, [0.0], rotation))]

    @property
    def _names_short_period(self) -> bool:
        return bool(
            self.short_period_degree and (self.options.short_period_degree or self.options.short_period_level)
        )

    def stated(self, epoch: int, rotation: EarthRotation | None) -> list[Force]:
        """Those that the options name."""
        tides = [] if self.options.tide_corrections is None else self.tides(epoch, rotation)
        return [*tides, *(self.short_period() if self._names_short_period else [])]

    def if_shown(self, epoch: int, rotation: EarthRotation | None, days: int) -> ModelErrors | None:
        """The others for data on so many `days`, and the spectra whose shapes are open. None if nothing is open."""
        options = self.options
        if self.obstacle or not (self.short_period_degree or self.waves):
            return None
        has_tides = options.tide_corrections is None and (days >= _LEAST_DAYS or not self.short_period_degree)
        tides = self.tides(epoch, rotation) if has_tides else []
        forces = [*tides, *([] if self._names_short_period else self.short_period())]
        spectra = {RANGE_RATE: options.range_rate_spectrum, POSITION: options.position_spectrum}
        shapes = [group for group, spectrum in spectra.items() if spectrum == "auto"]
        # Short-period gravity takes up the errors of the tides, so the residuals would not show those.
        return ModelErrors(forces, shapes, at_once=self._names_short_period)

    def verdict(self, were_estimated: bool) -> str:
        """In words, whether the errors that the options leave open were estimated, and why."""
        if were_estimated:
            return f"estimated, as the {'options ask for' if self._names_short_period else 'residuals show'} them"
        if not (self.obstacle or self.short_period_degree or self.waves):
            return "not estimated, as the options ask for the plain solution"
        is_named = self._names_short_period or (self.options.tide_corrections is not None and self.waves)
        extent = "estimated only as far as they are named" if is_named else "not estimated"
        return f"{extent}, as {self.obstacle or 'the residuals show none'}"
