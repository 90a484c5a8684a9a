"""The k-d tree: an exact backend for rows with few features.

- `backend`: the public class.
- `layout`: how nodes and rows are numbered. Read this first.
- `order`: sorting the rows into leaves.
- `nodes`: the stored bounding boxes and byte codes.
- `bounds`: testing a query against the children of a node, or the rows of a leaf.
- `descent`: choosing the nodes to draw from, and listing their candidates.
- `nearest`: searching for the nearest rows.
- `active_rows`: skipping removed rows.
- `sides`: balls that extend farther on one side of the query than on the other.

A score is a distance, but squared if the metric sums squares. A row is active unless it
has been removed.
"""
