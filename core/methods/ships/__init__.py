"""Ship detection in SAR images, with a U-Net that marks centres as CenterNet does (Zhou et al., 2019).

`radar` converts the bands to amplitude, `sea` models the clutter, `search` runs the network, `merging` makes one
outline of each ship, and `ghosts` finds azimuth ambiguities. Start reading at `workflow.find_fleet`. The method is in
help/methods-networks.md, and its training in scripts/training/ships.py.
"""
