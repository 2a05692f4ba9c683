"""A posterior in; quantiles, shortfalls and their scores out. It knows no configs or files."""
