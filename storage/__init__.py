"""Bytes: readers of survey files, the store and exports. Private; users import `wingbeat`."""
