"""What the environments' `render` calls."""

from typing import Any

import numpy as np

from cra_gym.drawing.frame import draw_frame
from cra_gym.drawing.picture import Picture, picture_of
from cra_gym.drawing.snapshot import take_snapshot
from cra_gym.engine.simulation import Simulation
from cra_gym.extras import require_extra
from shields.validation import choice


class Renderer:
    def __init__(self, render_mode: str, fps: float) -> None:
        human = choice(render_mode, "render_mode", ("rgb_array", "human")) == "human"
        self._window = _Window(fps) if human else None
        self._pictures: dict[int, Picture] = {}  # by episode, since one may remember its last frame

    def render(self, simulation: Simulation, index: int) -> np.ndarray | None:
        """The frame of one episode as (height, width, 3) bytes; None if it is shown in the window."""
        if index not in self._pictures:
            self._pictures[index] = picture_of(simulation.settings)
        if (frame := simulation.task.frame(index)) is None:
            frame = draw_frame(simulation.settings, take_snapshot(simulation, index), self._pictures[index])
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
