"""Tables and files for other tools, written from finished results."""

from genefactor.output.exports.files import USUAL_FILES, export_files
from genefactor.output.exports.tables import Writer, write_table

__all__ = ["USUAL_FILES", "Writer", "export_files", "write_table"]
