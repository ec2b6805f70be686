"""The one class that stored nets refer to by its module and name, neither of which may change."""


class BaseLabel(str):
    """The label "base" in the stored ledger. Nets saved with `pp.to_pickle` name this class, so it stays here.

    `pp.from_pickle` casts every index to integers. It lets an index be if that raises TypeError, but fails on the
    ValueError of a plain string.
    """

    __slots__ = ()

    def __int__(self) -> int:
        raise TypeError("the base case has no number")
