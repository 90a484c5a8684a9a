"""How the nodes and rows of the k-d tree are numbered.

Every node holds consecutive elements. The tree is complete, so it needs no pointers:

- The leaves are level 0. Leaf ``j`` holds the elements from ``j * LEAF_SIZE`` on.
- The parent of node ``j`` is node ``j // N_CHILDREN`` of the next level.
- The root is node 0 of the top level.

Here a tile holds the children of one node. The tiles of all the levels share one array,
from the leaves up: node ``j`` is entry ``j % N_CHILDREN`` of its level's tile
``j // N_CHILDREN``.
"""

from ..._compiled.jit import inline

LOG2_LEAF_SIZE = 5
#: Every leaf but the last holds this many rows.
LEAF_SIZE = 2**LOG2_LEAF_SIZE

LOG2_N_CHILDREN = 3
#: A node has up to this many children, so that one float64 from each fills a vector.
N_CHILDREN = 2**LOG2_N_CHILDREN


@inline
def log2_node_size(level: int) -> int:
    """Return the base-2 logarithm of the number of rows in a full node of this level."""
    return LOG2_LEAF_SIZE + LOG2_N_CHILDREN * level
