"""The report: what it says (`content`), and how that is drawn and laid out."""

from bayesedu.report.calibration import write_calibration
from bayesedu.report.export import export
from bayesedu.report.render import write_markdown, write_page

__all__ = ["export", "write_calibration", "write_markdown", "write_page"]
