"""Closures that were not on an exchange's schedule, such as for a storm. Nobody could prepare for them.

`exchange_calendars` lists them among the ad hoc holidays. For many exchanges that list holds the movable
feasts too, and there only the closures named here are known to have been unscheduled.
"""

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from exchange_calendars import ExchangeCalendar

_YEARS_COUNTED = (2000, 2025)
_MOST_SURPRISES = 12
"""An exchange with more ad hoc holidays in those years lists scheduled ones among them."""
_PLANNED = ("XLON",)
"""Its few are jubilees and royal weddings."""
_KNOWN = {
    "XHKG": """1987-10-20 1987-10-21 1987-10-22 1987-10-23 1992-07-22 1993-09-17 1999-09-16 2001-07-06
        2001-07-25 2008-08-06 2008-08-22 2011-09-29 2013-08-14 2016-08-02 2016-10-21 2017-08-23 2020-10-13
        2021-10-13 2023-07-17 2023-09-01 2023-09-08 2024-09-06""",
    "XTAI": """2002-09-06 2004-08-24 2004-08-25 2004-10-25 2005-07-18 2005-08-05 2007-09-18 2008-07-28
        2008-09-29 2009-08-07 2012-08-02 2013-08-21 2014-07-23 2015-07-10 2015-09-29 2016-07-08 2016-09-27
        2016-09-28 2019-08-09 2019-09-30 2023-08-03 2024-07-24 2024-07-25 2024-10-02 2024-10-03 2024-10-31""",
    "XTKS": "2020-10-01",
    "XIST": "2023-02-08 2023-02-09 2023-02-10 2023-02-13 2023-02-14",
}


def unscheduled_closures(source: "ExchangeCalendar") -> pd.DatetimeIndex:
    ad_hoc = pd.DatetimeIndex(source.adhoc_holidays)
    first, last = _YEARS_COUNTED
    are_rare = ((ad_hoc.year >= first) & (ad_hoc.year <= last)).sum() <= _MOST_SURPRISES
    if are_rare and source.name not in _PLANNED:
        return ad_hoc
    return pd.DatetimeIndex(_KNOWN.get(source.name, "").split())
