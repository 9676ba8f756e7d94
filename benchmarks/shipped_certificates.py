"""Write the rate bounds that ship with the package anew."""

from cra_gym.engine.certificates import NO_ATTACK, SHIPPED
from cra_gym.envs.catalog import named_plants
from shields import save_certificate
from shields.synthesis import rate_bounds
from shields.timing.retiming import retime

for name, make_plant in named_plants().items():
    if make_plant().direct:
        save_certificate(retime(rate_bounds(make_plant().system), NO_ATTACK), SHIPPED / f"{name}.json")
    if decay := getattr(make_plant(), "drag_slope", 0):
        certificate = retime(rate_bounds(make_plant().system, decay), NO_ATTACK)
        save_certificate(certificate, SHIPPED / "decaying" / f"{name}.json")
