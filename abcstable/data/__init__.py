"""From a file as people save it, a frame or an array, to one record of observations."""
