"""A file to a table.

``formats`` picks the reader. Text files and spreadsheets declare no types, so their readers make a ``Grid`` of
cells, in which ``layout`` finds the table and ``columns`` the values. The other formats end in ``declared``.
"""

from heckzoo._reading.formats import read_table
from heckzoo._reading.labels import codebook, keep_codebook
from heckzoo._reading.spellings import YES_NO

__all__ = ["YES_NO", "codebook", "keep_codebook", "read_table"]
