"""The shared unknowns that saved normals hold besides the static field, such as tide corrections."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from gracejax.arcs.model import Model
from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.recovery.tide_corrections import TIDES


@dataclass(frozen=True)
class OtherUnknowns:
    """Their priors stand apart from the equations, so that a sum of many days counts them once."""

    names: tuple[str, ...] = ()
    apriori: Float[np.ndarray, " other"] = field(default_factory=lambda: np.zeros(0))
    """The values about which the equations are set up, and the means of the priors."""
    prior_weight: Float[np.ndarray, " other"] = field(default_factory=lambda: np.zeros(0))
    """One over the variance of each prior; zero where there is none."""
    epoch: int | None = None
    """The GPS second from which their time bases count, if their meaning depends on it."""

    @classmethod
    def of(cls, model: Model, prior_weight: Float[np.ndarray, " parameter"]) -> "OtherUnknowns":
        """Those that follow the first harmonics of a model, whose shared parameters have these priors."""
        static, *others = model.columns.unknowns
        values = [np.ravel(each.value) if each.basis is None else np.zeros(each.size) for each in others]
        has_epoch = any(each.basis is not None and each.name != TIDES for each in others)
        return cls(
            names=tuple(label for each in others for label in each.labels()),
            apriori=np.concatenate([np.zeros(0), *values]),
            prior_weight=prior_weight[static.size :],
            epoch=int(model.epoch) if has_epoch else None,
        )

    @classmethod
    def union(cls, sets: Sequence["OtherUnknowns"]) -> "OtherUnknowns":
        """Each unknown once, with the a priori value of the first set that has it, and the mean prior variance."""
        epochs = sorted({each.epoch for each in sets if each.epoch is not None})
        if len(epochs) > 1:
            raise InputError(
                f"The normals hold terms in time that count from {iso_time(epochs[0])[:10]} and from "
                f"{iso_time(epochs[1])[:10]}. Recover the whole period in one run."
            )
        names = tuple(dict.fromkeys(name for each in sets for name in each.names))
        place = {name: index for index, name in enumerate(names)}
        apriori = np.zeros(len(names))
        variance = np.zeros(len(names))
        count = np.zeros(len(names))
        for each in reversed(sets):
            index = np.array([place[name] for name in each.names], int)
            apriori[index] = each.apriori
            count[index] += 1
            with np.errstate(divide="ignore"):
                variance[index] += 1 / each.prior_weight
        return cls(names, apriori, count / variance, *epochs)

    def __len__(self) -> int:
        return len(self.names)

    def places_among(self, others: "OtherUnknowns") -> np.ndarray:
        """The index of each of these among `others`, which hold them all."""
        place = {name: index for index, name in enumerate(others.names)}
        return np.array([place[name] for name in self.names], int)
