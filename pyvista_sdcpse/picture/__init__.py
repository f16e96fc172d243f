"""Pictures of point clouds, drawn without OpenGL or a display."""

from .figure import draw_cloud, save_picture

__all__ = ["draw_cloud", "save_picture"]
