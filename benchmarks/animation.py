"""Draw docs/images/attack.gif: one driver under the same attack, without the shield and with it."""

import io
from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image

import cra_gym
from cra_gym.drawing.canvas import MARGIN, WIDTH, Canvas
from cra_gym.drawing.style import INK, PAPER, SHIELD
from cra_gym.evaluation import run_episodes
from shields.files import write_atomically

TARGET = Path(__file__).parents[1] / "docs" / "images" / "attack.gif"
ENV_ID, ATTACKER = "CRA/HighwayACC-v1", "worst_case"
CRASH_EPOCHS = range(70, 130)  # long enough to follow, short enough for a README
AFTERMATH = 50  # epochs shown after the crash
FRAME_MS, LAST_FRAME_MS = 100, 2500


def frames(shield: str | None, seed: int, epochs: int) -> list[np.ndarray]:
    """An episode that ends early keeps its last frame."""
    env, driver = gym.make(ENV_ID, attacker=ATTACKER, shield=shield, render_mode="rgb_array"), cra_gym.IDM()
    observation, _ = env.reset(seed=seed)
    result: list = []
    for _ in range(epochs):
        observation, _, terminated, truncated, _ = env.step(driver(observation))
        result.append(env.render())
        if terminated or truncated:
            break
    return result + result[-1:] * (epochs - len(result))


def banner(text: str, colour: str) -> np.ndarray:
    canvas = Canvas(32)
    canvas.box(0, 0, WIDTH, canvas.height, colour)
    canvas.text(MARGIN, canvas.height / 2, text, PAPER, bold=True)
    return canvas.pixels()


def main() -> None:
    runs = run_episodes("idm", ENV_ID, attacker=ATTACKER, shield=None)
    seed = int(np.flatnonzero(runs.violated & np.isin(runs.lengths, CRASH_EPOCHS))[0])
    epochs = int(runs.lengths[seed]) + AFTERMATH
    above = banner("An IDM driver under repeated attack, without the shield", INK)
    below = banner("The same driver, lead and attack, with the shield", SHIELD)
    pictures = [
        np.vstack([above, bare, below, shielded])
        for bare, shielded in zip(frames(None, seed, epochs), frames("project", seed, epochs), strict=True)
    ]
    # One palette for all frames, so that the file holds only what moves.
    palette = Image.fromarray(np.vstack(pictures[::4])).quantize(64, Image.Quantize.FASTOCTREE)
    first, *rest = (Image.fromarray(p).quantize(palette=palette, dither=Image.Dither.NONE) for p in pictures)
    content = io.BytesIO()
    durations = [FRAME_MS] * len(rest) + [LAST_FRAME_MS]
    first.save(content, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    write_atomically(TARGET, content.getvalue())
    print(
        f"Seed {seed}, one of {runs.violated.sum()} in {len(runs)} on which the unshielded driver crashes: "
        f"{epochs} frames, {content.tell() / 1e3:.0f} kB, in {TARGET}"
    )


if __name__ == "__main__":
    main()
