"""The nearest input of a box cut by half-spaces, by Goldfarb and Idnani's dual method. Units are each input's range."""

import numpy as np

from shields.jit.compiling import compiled, inlined
from shields.runtime.layout import Filter

AIM = 1e-9  # how far inside a half-space the result lies, so that rounding leaves it there
MAX_CHANGES = 100


@inlined
def _shortfall(shield: Filter, j: int, command: np.ndarray, normal: np.ndarray) -> float:
    """How far the command is from half-space j, and its unit normal. The box's faces follow the half-spaces."""
    face, norm, lack = j - shield.half_spaces, 0.0, 0.0
    for i in range(shield.inputs):
        width = shield.input_high[i] - shield.input_low[i]
        if face < 0:
            normal[i] = shield.normals[j, i] * width
            lack -= shield.normals[j, i] * command[i]
        else:
            normal[i] = (face // 2 == i) * (1 - 2 * (face % 2))
            lack += (
                normal[i] * ((shield.input_high[i] if face % 2 else shield.input_low[i]) - command[i]) / width
            )
        norm += normal[i] * normal[i]
    if face >= 0 or norm == 0:
        return lack
    norm = np.sqrt(norm)
    for i in range(shield.inputs):
        normal[i] /= norm
    return (lack + shield.offsets[j]) / norm + AIM


@inlined
def _split(shield: Filter, count: int) -> float:
    """Write the normal after the `count` active ones as `parts[count]` of those, plus a rest `bases[count]`.

    Gives the rest's square. It is Gram and Schmidt's method, and then a substitution.
    """
    bases, parts, square = shield.bases, shield.parts, 0.0
    for k in range(count + 1):
        for i in range(shield.inputs):
            bases[k, i] = shield.active[k, i]
        for j in range(k):
            along, square = 0.0, 0.0
            for i in range(shield.inputs):
                along, square = along + bases[k, i] * bases[j, i], square + bases[j, i] * bases[j, i]
            parts[k, j] = along / square
            for i in range(shield.inputs):
                bases[k, i] -= parts[k, j] * bases[j, i]
    for j in range(count - 1, -1, -1):
        for k in range(j + 1, count):
            parts[count, j] -= parts[count, k] * parts[k, j]
    square = 0.0
    for i in range(shield.inputs):
        square += bases[count, i] * bases[count, i]
    return square


@compiled
def move_to_nearest(shield: Filter, command: np.ndarray) -> None:
    """Where no input meets them all, it ends anywhere."""
    count, lack, weights = np.int64(0), 0.0, shield.multipliers
    for _ in range(MAX_CHANGES):
        if lack == 0:  # take up the half-space that is farthest
            worst, lack = -1, AIM / 1000
            for j in range(shield.half_spaces + 2 * shield.inputs):
                distance = _shortfall(shield, j, command, shield.active[count])
                if distance > lack:
                    worst, lack = j, distance
            if worst < 0:
                return
            _shortfall(shield, worst, command, shield.active[count])
            weights[count] = 0.0
        square = _split(shield, count)
        step, leaving = lack / square if square > 1e-18 and count < shield.inputs else np.inf, -1
        for j in range(count):
            if shield.parts[count, j] > 0 and weights[j] < step * shield.parts[count, j]:
                step, leaving = weights[j] / shield.parts[count, j], j
        if not step < np.inf:
            return
        for i in range(shield.inputs):
            command[i] += step * shield.bases[count, i] * (shield.input_high[i] - shield.input_low[i])
        for j in range(count):
            weights[j] -= step * shield.parts[count, j]
        weights[count] += step
        if leaving < 0:
            count, lack = count + 1, 0.0
            continue
        for j in range(leaving, count):
            weights[j] = weights[j + 1]
            for i in range(shield.inputs):
                shield.active[j, i] = shield.active[j + 1, i]
        count, lack = count - 1, max(lack - step * square, 1e-300)
