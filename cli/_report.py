from . import _options as options


def report(maps: options.Maps) -> None:
    """Rebuild report.html from a folder of maps; the input is not needed."""
    from retrieval.outputs import FinishedRun, check_writable
    from retrieval.report import write_report

    run = FinishedRun.open(maps)
    check_writable(maps, "copy the folder to a place of your own, and give the copy")
    print(f"Wrote {write_report(run)}.")
