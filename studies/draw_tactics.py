"""Draw results/figures/tactics.png from results/tactics.json."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from tactics_tables import RESULTS, SETTLED, chosen, protocols

from feedback_games.train.figures import save
from feedback_games.train.figures.colours import BLUE, GREY, ORANGE

TACTICS = {
    "praising_first": "he praises first",
    "holding_back": "he holds his rating back",
    "retaliation": "he retaliates",
    "preemptive_negative": "he rates negative first",
    "bargaining": "he bargains",
    "silence": "let down, she stays silent",
    "flattery": "let down, she praises",
    "last_minute_negative": "her negative comes last minute",
}
OUTCOMES = {"cheating": ("he cheats", (0.05, 0.45)), "price": ("price", (0.45, 0.87))}
STYLES = {"ppo": (BLUE, "o", -0.25), "mmd": (ORANGE, "o", 0), "solver": ("black", "D", 0.25)}


def mark(axes, place, line, value, tested=True):
    colour, marker, offset = STYLES[line["by"]]
    if line["gap"] > SETTLED:
        colour, marker = GREY, "x"
    axes.plot(
        value, place + offset, marker, color=colour, markersize=4.5, markerfacecolor=colour if tested else "white"
    )


def panel(axes, name):
    for place, protocol in enumerate(protocols()):
        axes.axhspan(place - 0.5, place + 0.5, color="#f2f2f2" if place % 2 else "white", linewidth=0)
        for line in chosen("default", protocol, settled=False):
            if name in OUTCOMES:
                mark(axes, place, line, line[name])
            elif name in line["use"]:
                mark(axes, place, line, line["use"][name], name not in line["untested"])
    title, limits = OUTCOMES.get(name) or (TACTICS[name], (-0.08, 1.08))
    axes.set(xlim=limits, ylim=(len(protocols()) - 0.5, -0.5))
    axes.set_title(title, fontsize=10, fontweight="bold" if name in OUTCOMES else "normal")
    axes.set_yticks(range(len(protocols())), protocols())
    axes.tick_params(axis="y", length=0)
    if name != "price":
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))


def legend():
    def entry(label, colour, marker, face=None):
        return Line2D([], [], linestyle="", label=label, color=colour, marker=marker, markerfacecolor=face or colour)

    labels = {"ppo": "a seed of ppo", "mmd": "a seed of mmd", "solver": "an equilibrium of the solver"}
    return [
        *(entry(labels[by], colour, marker) for by, (colour, marker, _) in STYLES.items()),
        entry("hollow: only a threat, which play never tests", "black", "o", "white"),
        entry(f"a gap above {SETTLED:.0%}", GREY, "x"),
    ]


if __name__ == "__main__":
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    for axes, name in zip(figure.subplots(2, 5, sharey=True).flat, [*TACTICS, *OUTCOMES], strict=True):
        panel(axes, name)
    figure.suptitle("Each tactic's share of its occasions in career. A row is empty where the rules give no occasion.")
    figure.legend(handles=legend(), loc="outside lower center", ncols=5, frameon=False)
    save(figure, RESULTS / "figures/tactics.png")
