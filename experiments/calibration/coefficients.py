"""Drag and lift of a plate under each gas-surface model, with the values of Frommknecht's (2008) formulas."""

import numpy as np
from mission import save

from gracejax import forces
from gracejax.report.page import new_figure

FLOW = forces.Flow(7300.0, 1100.0, 16.0)
MODELS = {
    "Schaaf-Chambré": forces.SchaafChambre(1.0, 1.0, 450.0),
    "hyperthermal": forces.Hyperthermal(1.0, 1.0, 450.0),
    "energy-dependent": forces.EnergyDependent(450.0),
    "quasi-specular": forces.QuasiSpecular(),
    "fixed": forces.FixedCoefficient(),
}

figure, degrees = new_figure(3.6), np.arange(111)
panels = figure.subplots(1, 2)
for label, model in MODELS.items():
    coefficients = np.array(model.drag_and_lift(np.radians(degrees), FLOW))
    print(f"{label}: drag and lift at 0, 45 and 90 degrees", coefficients[:, [0, 45, 90]].T.round(5).tolist())
    for axes, values, title in zip(
        panels, coefficients, ("Drag coefficient", "Lift coefficient"), strict=True
    ):
        axes.plot(degrees, values, label=label)
        axes.set(title=title, xlabel="Angle between normal and flow (degrees)")
panels[0].legend()
save(figure, "coefficients")
