"""Meet a demand under a cap on emissions that grow faster than output, and price the cap as it tightens."""

import cvxpy as cp

import sepdecomp as sd

# An output of p GW, up to the capacity, costs a p^2 + b p thousand an hour and emits c p^2 + d p kilotonnes.
PLANTS = {
    "lignite": (4.0, 18.0, 0.4, 1.0, 0.5),
    "coal": (6.0, 22.0, 0.3, 0.8, 0.4),
    "gas": (10.0, 35.0, 0.1, 0.35, 0.45),
    "biomass": (30.0, 48.0, 0.1, 0.05, 0.15),
}


def build(cap: float | cp.Parameter = 0.8) -> sd.Model:
    """Return the model, with one block for each plant. A convex use is allowed under ``<=``."""
    model = sd.Model("emissions cap")
    model.add_coupling("demand", "==", 0.9)
    model.add_coupling("emissions", "<=", cap)
    for name, (a, b, c, d, capacity) in PLANTS.items():
        p = cp.Variable(name="output")
        uses = {"demand": p, "emissions": c * p**2 + d * p}
        model.add_block(name, a * p**2 + b * p, [p >= 0, p <= capacity], uses)
    return model


if __name__ == "__main__":
    cap = cp.Parameter(name="cap", value=1.0)
    model = build(cap)
    result = None
    print("  cap   status      cost  per tonne  per MWh", *(f"{name:>8}" for name in PLANTS))
    for cap.value in 1.0, 0.9, 0.8, 0.7, 0.6:
        result = model.solve("iaali", start=result)
        print(
            f"{cap.value:5.1f} {result.status:>8} {result.objective:9.3f}",
            f"{result.multipliers['emissions']:10.2f} {result.prices['demand']:8.2f}",
            *(f"{result.values[name]['output']:8.3f}" for name in PLANTS),
        )
