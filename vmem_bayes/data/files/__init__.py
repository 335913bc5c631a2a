"""Tables read from files as people save them.

`sources`, `text` and `workbooks` turn a file into a grid of cells, `layout` finds the table in the grid,
`dates` and `numbers` read its cells, `symbols` sorts out the assets, and `reader` runs these steps in order.
`bulk` is a short cut for long, clean files.
"""

from vmem_bayes.data.files.alignment import align
from vmem_bayes.data.files.reader import read_table

__all__ = ["align", "read_table"]
