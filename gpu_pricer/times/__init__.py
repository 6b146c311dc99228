"""Times as users give them, which are years, tenors, dates or schedules, and the calendar that makes years of them."""

from .calendar import MOMENT, SAME_TIME, Calendar, Dates
from .spelling import Time, checked, is_list, listed, shown

__all__ = ["MOMENT", "SAME_TIME", "Calendar", "Dates", "Time", "checked", "is_list", "listed", "shown"]
