from . import _options as options


def report(maps: options.Maps) -> None:
    """Rebuild report.html from a folder of maps; the input is not needed."""
    from retrieval.outputs._files import check_writable
    from retrieval.outputs._finished_run import FinishedRun
    from retrieval.outputs._report import write_report

    run = FinishedRun.open(maps)
    check_writable(maps)
    print(f"Wrote {write_report(run)}.")
