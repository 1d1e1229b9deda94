"""A portfolio's risk as a file: a workbook, CSV, Parquet, or one self-contained page."""

from .formats import FORMATS, report_path, write_report
from .report import Report

__all__ = ["FORMATS", "Report", "report_path", "write_report"]
