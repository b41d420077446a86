"""The files that a run is asked to leave."""

import os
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
            from stmpc_ros.analysis.plots import check_plot_path

            check_plot_path(self._plot)

    def write(self, run: Run) -> None:
        if self.bag:
            from stmpc_ros.bags.writer import write_run

            write_run(run, self.bag)
        self.write_plot(run)

    def write_plot(self, run: Run) -> None:
        if self._plot:
            from stmpc_ros.analysis.plots import plot_run

            plot_run(run, self._plot)
