"""Pictures and reports of results. `Result` hands its own over to the functions named here."""

from femcount.plots.drawing import plot, write_picture
from femcount.plots.explorer.writing import write_explorer
from femcount.plots.maps.moving import write_animation
from femcount.plots.report import write_report

__all__ = ["plot", "write_animation", "write_explorer", "write_picture", "write_report"]
