"""A benchmark's files: CSV for analysis, and figures and LaTeX tables for a paper."""

from collections.abc import Iterator
from pathlib import Path

from feedback_games.agents.files import write_json, write_whole
from feedback_games.train.benchmarking.figures import equilibria_figure, gap_figure
from feedback_games.train.benchmarking.report import equilibria_table, gap_tables, latex, reached
from feedback_games.train.benchmarking.result import Benchmark, Line, entries, run_lines
from feedback_games.train.figures.style import save
from feedback_games.train.reporting.tables import write_csv
from feedback_games.train.sweeps.records import MARKS

OWNER = MARKS["benchmark"]


def write_files(scored: Benchmark, folder: Path) -> None:
    write_json(folder / OWNER, scored.to_json())
    curves = [names | point for names, figures in entries(scored) for point in figures["curve"]]
    lines = {"runs": run_lines(scored), "gaps": list(_gap_lines(scored)), "curves": curves}
    for name, content in (lines | {"equilibria": list(_equilibrium_lines(scored))}).items():
        write_csv(folder / f"{name}.csv", content)
    for name, layouts in (("gaps", gap_tables(scored)), ("equilibria", [equilibria_table(scored)])):
        write_whole(folder / f"{name}.tex", "\n".join(latex(layout, scored.warnings) for layout in layouts).encode())
    for name, figure in (("gaps", gap_figure(scored)), ("equilibria", equilibria_figure(scored))):
        for ending in ("png", "pdf"):
            save(figure, folder / f"{name}.{ending}")


def _gap_lines(scored: Benchmark) -> Iterator[Line]:
    for names, figures in entries(scored):
        line = names | {"seeds": len(figures["runs"]), "finished": sum(figures["equilibria"].values())}
        for key in ("relative_gap", "welfare"):
            low, high = figures[f"{key}_interval"] or (None, None)
            line |= {key: figures[key], f"{key}.low": low, f"{key}.high": high}
        yield line | {key: figures[key] for key in ("exact", "seconds")}


def _equilibrium_lines(scored: Benchmark) -> Iterator[Line]:
    for names, figures in entries(scored):
        for name, (seeds, welfare) in reached(figures).items():
            yield names | {"equilibrium": name, "seeds": seeds, "of_seeds": len(figures["runs"]), "welfare": welfare}
