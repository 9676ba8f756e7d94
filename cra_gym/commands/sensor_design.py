"""What `cra-gym design` says of sensors: the longest delay that can be certified, and what they cost."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from math import isfinite

from cra_gym.commands.output import Outcome
from cra_gym.engine.certificates import certify
from cra_gym.engine.settings import Settings
from shields import Cycle, NotCertifiable, Shield
from shields.exact.certificate import Certificate
from shields.exact.system import MAX_DELAY, Sensors
from shields.timing.search import first_true


def describe_sensors(settings: Settings, cycle: Cycle) -> Outcome:
    plant, sensors = settings.plant, settings.system.sensors

    @cache
    def certificate(with_errors: bool, delay: int) -> Certificate | None:
        system = replace(settings.system, sensors=Sensors(sensors.error if with_errors else {}, delay))
        with suppress(NotCertifiable):
            return certify(system, cycle, direct=plant.direct, advise=False, decay=settings.decay)
        return None

    refused = first_true(lambda delay: certificate(True, delay) is None, 0, sensors.delay, MAX_DELAY)
    longest = MAX_DELAY if refused is None else None if refused == 0 else refused - 1
    cases = {"true readings": (False, 0)}
    if sensors.error and sensors.delay:
        cases |= {"the errors alone": (True, 0), "the delay alone": (False, sensors.delay)}
    cases["these sensors"] = True, sensors.delay
    measure, values, figures = None, dict.fromkeys(cases), dict.fromkeys(cases, "not certified")
    for name, case in cases.items():
        if found := certificate(*case):
            measure, value, unit = plant.price_of(Shield(found))
            if isfinite(value):
                values[name], figures[name] = value, f"{value:.1f}{unit}"
    text = "none" if longest is None else f"{longest}{' or more' * (longest == MAX_DELAY)}"
    lines = [f"Sensors: {sensors}."]
    lines.append(f"  longest delay that is certified with these errors, in epochs: {text}")
    if measure:
        lines.append(f"  {measure}: {', '.join(f'{name} {figure}' for name, figure in figures.items())}")
    data = {**sensors.to_dict(), "longest_delay": longest, "measure": measure, "values": values}
    return Outcome(data, "\n".join(lines))
