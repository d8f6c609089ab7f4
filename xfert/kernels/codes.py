"""The codes of `Status` as plain integers, which numba mixes freely with those in arrays."""

from xfert.schema import Status

OK = int(Status.OK)
LATE_AGES_UNKNOWN = int(Status.LATE_AGES_UNKNOWN)
END_OF_SERIES = int(Status.END_OF_SERIES)
TEMPO_OUT_OF_RANGE = int(Status.TEMPO_OUT_OF_RANGE)
NO_DATA = int(Status.NO_DATA)
GAP_IN_DATA = int(Status.GAP_IN_DATA)
TOO_FEW_BIRTHS = int(Status.TOO_FEW_BIRTHS)
SERIES_TOO_SHORT = int(Status.SERIES_TOO_SHORT)
NOT_CONVERGED = int(Status.NOT_CONVERGED)
ASSUMED_TOTAL_PASSED = int(Status.ASSUMED_TOTAL_PASSED)
ASSUMED_TOTAL_NOT_MET = int(Status.ASSUMED_TOTAL_NOT_MET)
FALLBACK_METHOD = int(Status.FALLBACK_METHOD)
