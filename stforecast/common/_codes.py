"""The numbers that loggers and archives write in place of a missing reading.

The reader warns of them and the fault detector masks them. Both do so only where such a number
lies outside the range of a series' other readings.
"""

# A field of fixed width, filled with nines.
_NINES = (99, 999, 9999, 99999, 999999, 9999999, 99.9, 999.9, 9999.9, 99.99, 999.99, 9999.99)
# The limits of integers of 16 and 32 bits, also with one decimal place.
_LIMITS = (32767, 32768, 65535, 6553.5, 3276.7, 2**31 - 1, 2**31, 2**32 - 1)
_FULL_BYTE = 255
# The conventions of single archives and makers of loggers.
_NEGATIVE = (-1, -200, -6999, -7999, -8888, -9000, -9998)

ERROR_CODES: tuple[float, ...] = (
    *_NINES,
    *_LIMITS,
    *(-code for code in (*_NINES, *_LIMITS)),
    _FULL_BYTE,
    *_NEGATIVE,
)
