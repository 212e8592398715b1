"""Who runs what, where: stages, Ray and Dask. Private; users import `wingbeat`."""
