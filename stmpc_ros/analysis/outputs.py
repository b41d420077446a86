"""Writes the bag and the plot that a user has asked for, and checks their paths beforehand."""

import os
from collections.abc import Mapping
from pathlib import Path

from stmpc_ros.bag_path import check_bag_path
from stmpc_ros.bags.run import Run


class Outputs:
    """Refuses a bad path before the run starts. Writers are imported only when they are needed."""

    def __init__(
        self, bag: str | os.PathLike[str] | None, plot: str | os.PathLike[str] | None
    ) -> None:
        self.bag = None if bag is None else Path(bag)
        self._plot = None if plot is None else Path(plot)
        if self.bag:
            check_bag_path(self.bag)
        if self._plot:
            from stmpc_ros.analysis.plots.run_plot import check_plot_path

            check_plot_path(self._plot)

    def write(self, runs: Mapping[str, Run]) -> None:
        if self.bag:
            from stmpc_ros.bags.writer import write_runs

            write_runs(runs, self.bag)
        self.write_plot(runs)

    def write_plot(self, runs: Mapping[str, Run]) -> None:
        if self._plot:
            from stmpc_ros.analysis.plots.run_plot import plot_runs

            plot_runs(runs, self._plot)
