"""Keeping a model in one file that holds no code.

Read ``_file`` first, then ``_values`` and ``_estimators``, which turn a model into JSON and arrays.
``_pickles`` stores the objects of other libraries. The modules named ``_format*`` and ``_old_*``
read the earlier formats; ``_old_pickles`` explains how their pickles are converted.
"""

from stforecast.persistence._file import PARTITIONED_INDEX, load, save

__all__ = ["load", "save"]
