"""One HTML page about a solve or a batch: no scripts, no other files, and a size that the model cannot grow.

It opens with what was changed and what followed, and ranks all else by value. Each rank reduces its own
rows to sums and to its few largest, so no table is ever gathered.
"""

from .fit import fit_lines
from .options import Report, options_of
from .ranges import batch_page
from .single import page

__all__ = ["Report", "batch_page", "fit_lines", "options_of", "page"]
