"""Settings of what `recover` estimates of an accelerometer beyond its scale and bias."""

from typing import Literal

from gracejax.settings.base import Options, setting

Span = Literal["none", "day", "period"]
TERMS = "temperature_bias", "temperature_scale", "quadratic", "delay", "offset"
_SPAN = "for each day or for the whole period"


class AccelerometerTermOptions(Options):
    accelerometer_temperature_bias: Span = setting(
        "none", f"Estimate how each bias follows the sensor's temperature in AHK1B, {_SPAN}."
    )
    accelerometer_temperature_scale: Span = setting("none", f"Estimate how each scale follows it, {_SPAN}.")
    accelerometer_quadratic: Span = setting("none", f"Estimate the quadratic term of each axis, {_SPAN}.")
    accelerometer_delay: Span = setting(
        "none", f"Estimate by how much the readings of a pair are late, {_SPAN}."
    )
    accelerometer_offset: Span = setting(
        "none", f"Estimate where the proof mass lies from the center of mass, {_SPAN}."
    )

    @property
    def accelerometer_terms(self) -> dict[str, Span]:
        """The span of each term that is estimated."""
        spans = {term: getattr(self, f"accelerometer_{term}") for term in TERMS}
        return {term: span for term, span in spans.items() if span != "none"}

    @property
    def needs_temperature(self) -> bool:
        """Whether any of them follows the temperature."""
        return any(term.startswith("temperature") for term in self.accelerometer_terms)
