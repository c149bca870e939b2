import matplotlib.pyplot as plt

from tenorlab import plots


def test_the_style_is_local_to_a_figure_until_it_is_made_the_default():
    with plt.style.context("default"):
        fig, ax = plots.figure()
        assert tuple(ax.plot([0])[0].get_color() for _ in plots.COLORS) == plots.COLORS
        plt.close(fig)
        assert not plt.rcParams["axes.grid"]
        plots.use_style()
        assert plt.rcParams["axes.grid"]
        assert tuple(plt.rcParams["axes.prop_cycle"].by_key()["color"]) == plots.COLORS
