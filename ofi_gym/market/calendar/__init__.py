"""When a market trades. Only a named exchange needs more than NumPy."""

from ofi_gym.market.calendar.days import Calendar, within
from ofi_gym.market.calendar.exchanges import exchange_zone
from ofi_gym.market.calendar.hours import Hours
from ofi_gym.market.calendar.sessions import session_parts
from ofi_gym.market.calendar.timeline import Timeline

__all__ = ["Calendar", "Hours", "Timeline", "exchange_zone", "session_parts", "within"]
