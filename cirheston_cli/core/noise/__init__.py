"""The random stream: Philox bits -> normals -> one Brownian tree for all grids."""

# Stored runs record this. Anything that changes a drawn number needs a new version,
# and the old one must stay available for the runs that name it.
STREAM_VERSION = 1
