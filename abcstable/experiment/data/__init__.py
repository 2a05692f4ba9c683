"""From a file as people save it to the series that is fitted."""
