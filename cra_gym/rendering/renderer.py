"""What the environments' `render` calls."""

from typing import Any

import numpy as np

from cra_gym.extras import require_extra
from cra_gym.rendering.frame import draw_frame
from cra_gym.rendering.snapshot import has_cars, take_snapshot
from cra_gym.simulation import Simulation
from shields.exact.fields import choice


class Renderer:
    def __init__(self, render_mode: str, fps: float) -> None:
        human = choice(render_mode, "render_mode", ("rgb_array", "human")) == "human"
        self._window = _Window(fps) if human else None
        self._odometers: dict[int, tuple[float, float]] = {}  # the last frame's time and distance

    def render(self, simulation: Simulation, index: int) -> np.ndarray | None:
        """The frame of one episode as (height, width, 3) bytes; None if it is shown in the window."""
        now = take_snapshot(simulation, index)
        then, travelled = self._odometers.get(index, (now.time, 0.0))
        if now.time < then or not has_cars(simulation.settings.plant) or not np.isfinite(now.state[1]):
            travelled = 0.0
        else:
            travelled += (now.time - then) * now.state[1]
        self._odometers[index] = now.time, travelled
        frame = draw_frame(simulation.settings, now, travelled)
        if self._window is None:
            return frame
        self._window.show(frame)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()


class _Window:
    """Opens with the first frame. Once the user has closed it, the episode runs on unseen."""

    def __init__(self, fps: float) -> None:
        require_extra("pygame", "render")
        import pygame

        self._pygame, self._fps, self._clock = pygame, fps, pygame.time.Clock()
        self._screen: Any = None
        self._dismissed = False

    def show(self, frame: np.ndarray) -> None:
        pygame = self._pygame
        if self._dismissed:
            return
        if self._screen is None or not pygame.display.get_init():  # another environment may have closed it
            pygame.display.init()
            pygame.display.set_caption("cra-gym")
            self._screen = pygame.display.set_mode(frame.shape[1::-1])
        self._screen.blit(pygame.surfarray.make_surface(frame.swapaxes(0, 1)), (0, 0))
        pygame.display.flip()
        self._clock.tick(self._fps)
        if any(event.type == pygame.QUIT for event in pygame.event.get()):
            self._dismissed = True
            self.close()

    def close(self) -> None:
        if self._screen is not None:
            self._pygame.display.quit()
            self._screen = None
