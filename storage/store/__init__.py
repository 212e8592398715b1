"""The Zarr store of a run: its layout, completion records, claim and integrity."""
