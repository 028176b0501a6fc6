"""The matplotlib settings under which a figure is drawn and saved."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager

from censorctl.experiment.config.plot_checks import style_settings
from censorctl.experiment.config.plot_schema import Plot
from censorctl.experiment.errors import InputError
from censorctl.report.figures.fonts import families_for

# A panel narrower than this many inches is a journal's column, and gets a journal's 8 points.
_COLUMN_WIDTH = 4.5
_OURS = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "pdf.fonttype": 42,  # TrueType: IEEE and ACM refuse the default, Type 3.
    "ps.fonttype": 42,  # matplotlib 3.11 reads this for a PDF too, and would else embed the font twice.
    "svg.fonttype": "none",
    "svg.hashsalt": "censorctl",
}
# No style may change these: the figure has the width that was asked for, and labels are never given to TeX.
_FIXED = {
    "savefig.bbox": "standard",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "text.usetex": False,
    "text.parse_math": True,
}
_FONT_SIZES = ("axes.titlesize", "axes.labelsize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize")


def settings_for(plot: Plot, panel_width: float, text: str) -> dict[str, Any]:
    """Return our settings, overruled by the user's style, overruled by `font_size`."""
    try:
        style = style_settings(plot.style) if plot.style else {}
    except ValueError as error:
        raise InputError(f"plot.style: {error}") from None
    size = plot.font_size or style.get("font.size") or (8 if panel_width < _COLUMN_WIDTH else 9.5)
    # Lines and markers keep their proportion to the letters.
    sizes = {"font.size": size, "lines.linewidth": 0.14 * size, "lines.markersize": 0.5 * size}
    settings = _OURS | sizes | style | _FIXED
    # Some styles give markers no edge, and a cross or a hollow marker is nothing but edge.
    settings["lines.markeredgewidth"] = style.get("lines.markeredgewidth") or 0.11 * size
    if plot.font_size:
        settings |= {"font.size": size} | dict.fromkeys(_FONT_SIZES, "medium")
    with applied(settings):
        wanted = [family for family in style.get("font.family", []) if _is_installed(family)]
    return settings | {"font.family": [*wanted, *families_for(text)[0]]}


def _is_installed(family: str) -> bool:
    try:
        font_manager.findfont(font_manager.FontProperties(family=[family]), fallback_to_default=False)
    except ValueError:
        return False
    return True


@contextlib.contextmanager
def applied(settings: dict[Any, Any]) -> Iterator[None]:
    """Draw under these settings alone: the user's matplotlibrc must not change a figure."""
    for library in ("fontTools", "matplotlib"):
        logging.getLogger(library).setLevel(logging.ERROR)
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(settings)
        warnings.simplefilter(
            "ignore", UserWarning
        )  # Missing letters are reported once, by `figure_warnings`.
        yield
