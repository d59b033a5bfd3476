"""Pages and figures, drawn from finished results."""

from genefactor.output.report.page import write_report

__all__ = ["write_report"]
