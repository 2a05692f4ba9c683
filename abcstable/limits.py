"""Sizes past which input is refused. Each is far above real use."""

from contextvars import ContextVar

# A table of simulations is read a piece at a time, and may pass the next two limits by this factor.
ROOM, ROOM_FOR_SIMULATIONS = ContextVar("room", default=1), 6
FILE_BYTES = 256 * 2**20  # on disk, and again once unpacked
TABLE_CELLS = 30_000_000
MIN_VALUES = 10
MAX_VALUES = 10_000_000
TABLE_ROWS = MAX_VALUES + 100_000  # with room for headers and gaps
WORKBOOK_MEMORY = 2**30  # Its empty cells take memory too.
SAMPLE_DRAWS = 200_000_000
PARAMETERS = 200  # that are free
REGRESSORS = 26  # of a built-in model, with its lags
MODEL_BYTES = 64 * 2**20  # of the files that a run keeps with a user's model
COLUMNS = 30  # fitted together; and inputs
FEATURES = 2_000  # from a user's summarise
PARTICLES = 1_000_000
CHAIN_DRAWS = 10_000_000  # stored, over all chains
GROUPS = 2_000
SWEEP_MEMBERS = 1_000
REPLICATES = 100_000
INTEGRATION_POINTS = 2**24
HORIZON = 100_000
NEW_ROWS = 2_000  # of `predict`
LEVELS = 50
PATH_VALUES = 50_000_000  # particles times steps, in one replicate of `rare`
WORKERS = 1_024
CONFIG_BYTES = 256 * 2**10
YAML_DEPTH = 20
YAML_NODES = 20_000  # with every alias expanded
