"""A figure that shows in a notebook although pyplot does not know of it."""

import io

from matplotlib.figure import Figure

_SCREEN_PIXELS_PER_INCH = 100


class NotebookFigure(Figure):
    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=self.dpi)
        return buffer.getvalue(), {"width": round(self.get_figwidth() * _SCREEN_PIXELS_PER_INCH)}
