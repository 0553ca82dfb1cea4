"""The cesim service and command line. Its Python names are internal."""
