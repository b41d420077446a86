"""Measurements for the manual. A benchmark's `section` returns its part of that page."""

from stmpc_ros.threads import use_one_blas_thread

use_one_blas_thread()


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
