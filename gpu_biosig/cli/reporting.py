"""The command that writes the report."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gpu_biosig.cli.progress import logging_and_progress


def report(
    out: Annotated[Path, Argument(metavar="OUT", help="The result folder.")],
    recording: Annotated[
        list[str] | None, Option(metavar="ID", help="Give this recording a page too; repeatable.")
    ] = None,
    max_pages: Annotated[
        int, Option(min=0, help="In a larger cohort, only this many flagged recordings get a page.")
    ] = 50,
    max_channels: Annotated[int, Option(min=0, help="How many channels a page draws.")] = 12,
) -> None:
    """Write an HTML report that works offline, to OUT/report/."""
    from gpu_biosig.report import write_report

    with logging_and_progress():
        index = write_report(
            out, recordings=recording, max_pages=max_pages, max_channels=max_channels
        )
    print(f"Report: {index}")
