"""Read what a figure shows."""

from matplotlib.backends.backend_agg import FigureCanvasAgg


def named(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def marked(ax, gid):
    return [line for line in ax.lines if line.get_gid() == gid]


def rendered(figure):
    """Return every string as the renderer is given it, and refuse any that is set as maths."""
    canvas, seen = FigureCanvasAgg(figure), []
    renderer = canvas.get_renderer()

    def record(gc, x, y, text, prop, angle, ismath=False, mtext=None):
        assert not ismath, text
        seen.append(text)

    renderer.draw_text = record
    figure.draw(renderer)
    return seen


def assert_nothing_is_cut_off(figure):
    # The figure's tight box leaves out the length of titles and axis labels.
    texts = [text for ax in figure.axes for text in (ax.title, ax.xaxis.label, ax.yaxis.label)]
    inches = figure.dpi_scale_trans.inverted()
    boxes = [text.get_window_extent().transformed(inches) for text in texts if text.get_text()]
    for drawn in [figure.get_tightbbox(), *boxes]:
        assert min(drawn.x0, drawn.y0) >= 0
        assert drawn.x1 <= figure.get_figwidth()
        assert drawn.y1 <= figure.get_figheight()
