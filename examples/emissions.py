"""Meet a demand under a cap on emissions that grow faster than output, and price the cap as it tightens."""

import cvxpy as cp

import sepdecomp as sd

# Cost is a p^2 + b p, and emissions are c p^2 + d p, for an output p up to the capacity.
PLANTS = {
    "lignite": (0.004, 18.0, 4e-4, 1.0, 500),
    "coal": (0.006, 22.0, 3e-4, 0.8, 400),
    "gas": (0.010, 35.0, 1e-4, 0.35, 450),
    "biomass": (0.030, 48.0, 1e-4, 0.05, 150),
}


def build(cap: float | cp.Parameter = 800.0) -> sd.Model:
    """Return the model, with one block for each plant. A convex use is allowed under ``<=``."""
    model = sd.Model("emissions cap")
    model.add_coupling("demand", "==", 900)
    model.add_coupling("emissions", "<=", cap)
    for name, (a, b, c, d, capacity) in PLANTS.items():
        p = cp.Variable(name="output")
        uses = {"demand": p, "emissions": c * p**2 + d * p}
        model.add_block(name, a * p**2 + b * p, [p >= 0, p <= capacity], uses)
    return model


if __name__ == "__main__":
    cap = cp.Parameter(name="cap", value=1000.0)
    model, result = build(cap), None
    print("  cap   status      cost  per tonne  per MWh", *(f"{name:>8}" for name in PLANTS))
    for cap.value in 1000.0, 900.0, 800.0, 700.0, 600.0:
        result = model.solve("iaali", start=result)
        print(
            f"{cap.value:5.0f} {result.status:>8} {result.objective:9.1f}",
            f"{result.multipliers['emissions']:10.2f} {result.prices['demand']:8.2f}",
            *(f"{result.values[name]['output']:8.1f}" for name in PLANTS),
        )
