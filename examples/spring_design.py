"""Design the lightest coil spring that is stiff and strong enough, with whole turns of wire."""

from scipy.optimize import NonlinearConstraint

from sk_pso import auto_pso


def weight(design):
    wire, coil, turns = design  # two diameters in inches, and a count
    return (turns + 2) * coil * wire**2


def utilisation(design):
    """Return deflection, shear stress, surge and outer diameter, each as a share of its limit."""
    wire, coil, turns = design
    shear = (4 * coil - wire) * coil / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    deflection = 71785 * wire**4 / (coil**3 * turns)
    return [deflection, shear, coil**2 * turns / (140.45 * wire), (wire + coil) / 1.5]


result = auto_pso(
    weight,
    bounds=[(0.05, 0.2), (0.25, 1.3), (2, 15)],
    constraints=NonlinearConstraint(utilisation, 0, 1),
    integrality=[False, False, True],
    maxfev=5000,
    rng=0,
)
wire, coil, turns = result.x
print(f"{turns:.0f} turns of {wire:.4f} in wire on a {coil:.4f} in coil weigh {result.fun:.6f}")
print(f"feasible: {result.success}, largest violation {result.maxcv:.0e}")
