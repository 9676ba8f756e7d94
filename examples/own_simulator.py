"""The shield without Gymnasium: synthesize, save, load, and filter in a loop of your own."""

import shields

cart = shields.System.from_dict(
    {
        "epoch": 0.1,
        "states": {"x": [None, None], "v": [-2, 2]},
        "saturations": {"v": "both"},
        "inputs": {"u": [-1, 1]},
        "dynamics": {"x": "v", "v": "u"},
        "safe": ["5 - x"],
    }
)
shields.save_certificate(shields.synthesize(cart, shields.Cycle(normal=20, corrupted=3)), "cart.json")
shield = shields.Shield(shields.load_certificate("cart.json"))

x = v = 0.0
for _ in range(40):
    (u,) = shield.filter([x, v], [0.4])
    x, v = x + 0.1 * v + 0.005 * u, v + 0.1 * u
print(
    f"at x = {x:.2f} the margin is {shield.margin([x, v]):.2f}, up to u = {shield.admissible([x, v]).high[0]:.2f}"
)
