"""Many scenes as one cloud-free image, or as a regular time series.

`scenes` opens them, `matching` checks that they belong together, and `placing` puts them on one grid. `cube` reads
them as one layer, which `combining` reduces over the `periods`. Start reading at `workflow`.
"""
