"""Files: models, scenario tables, idol's formats and saved plans."""

from kadapt.io.reading import read
from kadapt.io.writing import write

__all__ = ["read", "write"]
