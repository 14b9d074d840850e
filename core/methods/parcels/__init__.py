"""One class for each parcel, and a check of the declared classes.

`statistics` measures the parcels, and `learning` judges each by models that did not see it. Start at `workflow`.
"""
