"""Share a network fairly: each flow values the logarithm of its rate, and each link has a price."""

import cvxpy as cp

import sepdecomp as sd

CAPACITY = {"west": 10.0, "middle": 6.0, "east": 8.0, "spur": 20.0}
FLOWS = {
    "backup": (1.0, ["west", "middle", "east"]),
    "video": (3.0, ["west", "middle"]),
    "calls": (2.0, ["middle", "east", "spur"]),
    "web": (1.0, ["west"]),
    "mail": (0.5, ["east", "spur"]),
}


def build() -> sd.Model:
    """Return the model, with one block for each flow. A flow names only the links on its route."""
    model = sd.Model("bandwidth", sense="maximize")
    model.add_coupling("links", "<=", list(CAPACITY.values()), labels=list(CAPACITY))
    for name, (weight, route) in FLOWS.items():
        rate = cp.Variable(name="rate")
        model.add_block(name, weight * cp.log(rate), [rate <= 10], uses={"links": dict.fromkeys(route, rate)})
    return model


if __name__ == "__main__":
    model = build()
    result = model.solve("iaali")
    print(result.message)
    prices = dict(zip(CAPACITY, result.prices["links"], strict=True))
    for link, price in prices.items():
        print(f"{link:>8}: price {price:.4f}")
    print("Each flow's rate is its weight over the price of its route:")
    for name, (weight, route) in FLOWS.items():
        toll = sum(prices[link] for link in route)
        print(f"{name:>8}: rate {result.values[name]['rate']:.4f} = {weight} / {toll:.4f}")
    print(sd.compare(model, ["iaali", "iaal", "iadg", "admm-scaled"]))
