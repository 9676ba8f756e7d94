"""Frames for the `rgb_array` and `human` render modes."""

from cra_gym.rendering.renderer import Renderer

__all__ = ["Renderer"]
