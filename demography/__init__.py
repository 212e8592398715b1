"""Statistics: arrays in, arrays out. Private; users import `wingbeat`."""
