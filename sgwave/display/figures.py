"""What all plots share. They use no window and none of pyplot's global state."""

from io import BytesIO
from pathlib import Path
from typing import Any

from ..errors import InputError
from .files import output_path, write_file

_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def plot_path(value: object) -> Path:
    """A checked path for a picture."""
    path = output_path("plot", value)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"plot is {str(path)!r}; it must end in one of {', '.join(_FORMATS)}")
    return path


def plain(text: str) -> str:
    """Matplotlib would read the text between two dollar signs as a formula."""
    return text.replace("$", r"\$")


def new_figure(title: str, panels: int) -> tuple[Any, list[Any]]:
    """A figure with panels side by side."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(7.0, 4.8 * panels), 4.2), layout="constrained")
    figure.suptitle(plain(title), fontsize="medium", wrap=True)
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def save_figure(figure: Any, path: Path) -> None:
    """In the format that the path's ending names."""
    content = BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=100)
    write_file(path, content.getvalue())
