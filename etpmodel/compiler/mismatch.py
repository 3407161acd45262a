"""How a reading of a problem gives up."""


class Mismatch(Exception):
    """The problem is not of the family being read. The message says what stands in the way."""


class Unlike(Mismatch):
    """The problem does not even resemble the family, so `explain` has nothing to remark."""
