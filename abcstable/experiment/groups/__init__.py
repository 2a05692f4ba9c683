"""A fit for each of many data sets, gathered in one result."""
