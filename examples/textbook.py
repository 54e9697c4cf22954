"""Three generators meet a demand of 850 MW at least cost, from Wood and Wollenberg's textbook."""

import cvxpy as cp

import sepdecomp as sd

# The cost of an output p is a p^2 + b p + c, between the limits low and high.
UNITS = {
    "unit 1": (0.001562, 7.92, 561, 150, 600),
    "unit 2": (0.00194, 7.85, 310, 100, 400),
    "unit 3": (0.00482, 7.97, 78, 50, 200),
}


def build() -> sd.Model:
    """Return the model, with one block for each unit."""
    model = sd.Model("dispatch")
    model.add_coupling("demand", "==", 850)
    for name, (a, b, c, low, high) in UNITS.items():
        output = cp.Variable(name="output")
        cost = a * output**2 + b * output + c
        model.add_block(name, cost, [output >= low, output <= high], uses={"demand": output})
    return model


if __name__ == "__main__":
    model = build()
    result = model.solve()
    print(result)
    for name in UNITS:
        print(f"{name} makes {result.values[name]['output']:.1f} MW")
    print(sd.compare(model))
