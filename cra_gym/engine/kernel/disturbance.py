"""The disturbances that suit any plant."""

import numpy as np

from cra_gym.engine.kernel.attack import weakest_target
from cra_gym.engine.kernel.draws import Purpose, uniform
from cra_gym.engine.kernel.guarantee import assume
from cra_gym.engine.kernel.records import Drive, EpisodeState, Model
from shields.jit.compiling import inlined
from shields.runtime.filtering import clip
from shields.runtime.polynomials import value

RANDOM_HOLD = 10  # epochs for which a random disturbance keeps its value
ROUNDING = 1e-9  # of its range: a disturbance no further outside than this is taken as on the limit


@inlined
def choose_disturbance(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    rules, shield = model.rules, model.shield
    gains = weakest_target(model, episode.state) + 1 + shield.inputs if rules.drive == Drive.HARMFUL else 0
    for i in range(shield.disturbances):
        low, high, level = shield.disturbance_low[i], shield.disturbance_high[i], episode.disturbance[i]
        if rules.drive == Drive.RANDOM:
            counter = episode.epoch // RANDOM_HOLD * shield.disturbances + i
            level = uniform(episode.key, Purpose.DISTURBANCE, counter, low, high)
        elif rules.drive == Drive.HARMFUL:
            level = low if value(model.targets.polynomials, gains + i) > 0 else high
        elif rules.drive == Drive.CALM:
            level = 0.0 if low <= 0 <= high else (low + high) / 2
        inside = clip(level, low, high)
        if rules.clipped or abs(level - inside) <= ROUNDING * (high - low):
            level = inside
        else:
            assume(model, episode, False)
        episode.disturbance[i] = level
